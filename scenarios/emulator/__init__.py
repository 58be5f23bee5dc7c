"""Runs a scene as real processes on real sockets, with bad clocks and bad links."""
