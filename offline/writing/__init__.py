"""Tracks, mixes, tables and plots."""
