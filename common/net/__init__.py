"""Addresses, name look-ups, handshakes and keys."""
