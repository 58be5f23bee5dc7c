"""Readers and writers of audio files, and output that loses nothing."""
