"""A node: one microphone's audio in, a few bytes of features out. `micscout node` runs it."""
