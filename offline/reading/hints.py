"""What a user says about the recordings: which are guides, and which offsets are known."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Self

from ...common.errors import MicscoutError
from ...common.grid import Seconds
from .recording import Recording

MAX_OFFSET_S = 86_400
_MOST_NAMED = 12

Name = str | os.PathLike[str]


def microphones_named(name: str, recordings: Sequence[Recording], option: str) -> list[str]:
    """A name may be a microphone's, a file's with or without its folder and suffix, or a track's label."""
    ways = (
        lambda r, i: r.names[i] == name,
        lambda r, i: r.stem == name or (r.array is None and os.path.realpath(r.source) == os.path.realpath(name)),
        lambda r, i: r.array is None and os.path.basename(r.source) == name,
        lambda r, i: r.labels and r.labels[i] == name,
    )
    for fits in ways if name and "\0" not in name else ():
        if found := [(r.source, own) for r in recordings for i, own in enumerate(r.names) if fits(r, i)]:
            if len(sources := dict.fromkeys(source for source, _ in found)) > 1:
                raise MicscoutError(f"{option} '{name}' could be in any of {', '.join(sources)}: give its path")
            return [own for _, own in found]
    names = [own for recording in recordings for own in recording.names]
    more = ", ..." * (len(names) > _MOST_NAMED)
    raise MicscoutError(f"{option} '{name}' is none of the recordings: {', '.join(names[:_MOST_NAMED])}{more}")


@dataclass(frozen=True)
class Hints:
    guides: tuple[str, ...] = ()
    offsets_s: Mapping[str, Seconds] = field(default_factory=dict)

    @classmethod
    def checked(cls, guide: Name | Iterable[Name] | None, offset: Mapping[str, Seconds] | None) -> Self:
        guides = [guide] if isinstance(guide, str | os.PathLike) else guide or ()
        if not isinstance(offset, Mapping | None) or not isinstance(guides, Iterable):
            raise MicscoutError("guide must be a name or a list of names, and offset a dict from names to seconds")
        for name, value in (offset or {}).items():
            if not (isinstance(value, Real) and math.isfinite(value) and abs(value) <= MAX_OFFSET_S):
                raise MicscoutError(f"the offset of '{name}' must be within {MAX_OFFSET_S} s of 0, not {value!r}")
        return cls(tuple(map(str, guides)), {str(name): float(value) for name, value in (offset or {}).items()})

    def guides_of(self, recordings: Sequence[Recording]) -> frozenset[str]:
        guides = frozenset(own for name in self.guides for own in microphones_named(name, recordings, "--guide"))
        if all((guides | recording.guides).issuperset(recording.names) for recording in recordings):
            raise MicscoutError("--guide leaves no microphone: a guide only helps to line the others up")
        return guides

    def offsets_of(self, recordings: Sequence[Recording]) -> dict[str, Seconds]:
        """By microphone. A channel's own offset comes before its file's."""
        named = [(microphones_named(name, recordings, "--offset"), value) for name, value in self.offsets_s.items()]
        return {own: value for names, value in sorted(named, key=lambda pair: -len(pair[0])) for own in names}
