"""Scenes, their simulation and their truth, and the emulator. A node may import this, so it stays empty."""
