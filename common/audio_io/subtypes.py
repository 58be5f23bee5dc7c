"""The sample types that micscout writes, by libsndfile's names."""

from collections.abc import Iterable

SAMPLE_BYTES = {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4}
"""From the narrowest to the widest."""


def widest(subtypes: Iterable[str]) -> str:
    return max(subtypes, key=list(SAMPLE_BYTES).index)
