"""The limits of a claim to a wake word, which a gate and the access point must agree on."""

MAX_PHRASE = 100
"""Characters."""
MAX_AGO_S = 5.0
"""How long after its detection a word can be claimed."""
