"""Scores of intelligibility, word errors, mixes and alignment."""
