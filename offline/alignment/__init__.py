"""Putting recordings from separate recorders on one time line."""
