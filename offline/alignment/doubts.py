"""Reasons not to trust a match. Each is the rest of a sentence that starts with the recording's name."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from .blocks import BLOCK, LIVELY, Block, evenly
from .leads import Leads, distinct
from .passages import MS, Passage, talkers_apart
from .rises import RATE, ROW
from .sketch import Sketch, Sound
from .tracking import FAR, Track

AS_GOOD = 0.9
"""Another lag that fits this well, against the chosen one, cannot be ruled out."""
_SAMPLED, _RIVALS = 16, 6
"""So many blocks stand for all, and so many other lags are tried, to keep the time in bounds."""
_FEW = 8
"""No more blocks than this may match by chance."""
_CREEP, _CREEP_PASSAGES = 30 * MS, 20
"""Talkers seldom move the lag by this much for good, when it is averaged over so many passages at either end."""
APART = 40 * MS
"""Of two lags that are further apart than this, one is over 20 ms from any offset."""
_UNLIKELY = 0.02
"""Blocks that show no lag are remarked on when so many in a row have less chance than this."""


def fit_against(reference: Sound, sketch: Sketch, blocks: np.ndarray, track: Track, shift: float) -> float:
    """How well blocks fit at other lags, as a share of their own fit. It is 0 unless half stay in the reference."""
    starts = blocks * BLOCK + track.lags[blocks] + shift
    inside = blocks[(starts >= reference.first_row * ROW) & (starts + BLOCK <= reference.end_row * ROW)]
    if 2 * len(inside) < len(blocks):
        return 0.0
    own = other = 1e-9
    for number in evenly(inside, _SAMPLED):
        block, lag = Block(sketch, number), track.lags[number]
        own, other = own + block.fit(reference, lag, 2 * ROW), other + block.fit(reference, lag + shift, 2 * ROW)
    return other / own


def rival(reference: Sound, sketch: Sketch, groups: Sequence[np.ndarray], track: Track, leads: Leads) -> Iterator[str]:
    """Another offset that fits a group as well, and leaves it between the groups before and after."""
    ends = [(blocks[[0, -1]] * BLOCK + track.lags[blocks[[0, -1]]]).tolist() for blocks in groups]
    for i, blocks in enumerate(groups):
        low = ends[i - 1][1] - ends[i][0] - BLOCK if i and len(blocks) < len(groups[i - 1]) else -np.inf
        high = (
            ends[i + 1][0] - ends[i][1] + BLOCK if i + 1 < len(groups) and len(blocks) < len(groups[i + 1]) else np.inf
        )
        probes = [block for block in leads.rivals if blocks[0] - 4 <= block <= blocks[-1] + 4]
        own = [track.lags[blocks[np.abs(blocks - block).argmin()]] for block in probes]
        ranked = itertools.zip_longest(*(np.subtract(leads.rivals[b], lag) for b, lag in zip(probes, own, strict=True)))
        shifts = [s for row in itertools.islice(ranked, _RIVALS) for s in row if s is not None and low < s < high]
        shifts = [shift for shift in shifts if abs(shift) > FAR / 2]
        counts = (np.abs(np.subtract.outer(shifts, shifts)) < 2 * ROW).sum(axis=1)
        for shift in distinct([shifts[j] for j in np.argsort(-counts, kind="stable")], 2 * ROW)[:_RIVALS]:
            if fit_against(reference, sketch, blocks, track, shift) > AS_GOOD:
                part = f" from {blocks[0] * BLOCK / RATE:.0f} s on" if len(groups) > 1 else ""
                way = "later" if shift > 0 else "earlier"
                yield f"fits equally well {abs(shift) / RATE:.2f} s {way}{part}, since its sound repeats"
                return


def unconfirmed(
    reference: Sound, sketch: Sketch, passages: Sequence[Passage], track: Track, knots: np.ndarray
) -> Iterator[str]:
    """Stretches at the ends and around steps in which both have sound, but not the same. A step may hide there."""

    def liveliness(blocks: list[int]) -> np.ndarray:
        """`(blocks, 2)`: the energy of either's onsets, which is 0 if the reference misses some of the block."""
        rows, energies = BLOCK // ROW, np.zeros((len(blocks), 2))
        for i, block in enumerate(blocks):
            start, end = np.interp(np.array([block, block + 1]) * BLOCK / RATE, *knots.T[::-1]) * RATE / ROW
            if end - start > 0.9 * rows:
                both = (
                    sketch.onsets(block * rows, (block + 1) * rows),
                    reference.onsets(round(start), round(start) + rows),
                )
                energies[i] = [(onsets**2).sum() for onsets in both]
        return energies

    sure = np.concatenate([passage.blocks for passage in passages])
    usual = LIVELY * np.median(liveliness(evenly(sure, _SAMPLED)), axis=0)
    # How often a block between two with the same lag fails to show it. A few blocks cannot vouch for that.
    tried = np.cumsum(~track.skipped)
    steady = [(a.blocks[0], b.blocks[0], len(a.blocks)) for a, b in itertools.pairwise(passages) if not b.step]
    inner = sum(tried[b] - tried[a] - shown for a, b, shown in steady) * (len(sure) > _FEW)
    missed = (inner + 1) / (inner + len(sure) + 2)
    first, last = np.interp(np.array([reference.first_row, reference.end_row]) * ROW / RATE, *knots.T) * RATE / BLOCK
    stretches = [(int(first), sure[0]), (sure[-1] + 1, min(int(last) + 1, len(tried)))]
    stretches += [(a.blocks[-1] + 2, b.blocks[0]) for a, b in itertools.pairwise(passages) if b.step]
    for start, end in sorted(stretches):
        if end - start > 1:
            blocks = [block for block in evenly(np.arange(start, end), 4 * _SAMPLED) if not track.skipped[block]]
            lively = (liveliness(blocks) > usual).all(axis=1).sum()
            # Misses come in runs, so two blocks count as one try.
            if lively > 1 and missed ** ((lively + 1) / 2) < _UNLIKELY:
                yield (
                    f"does not match the rest from {start * BLOCK / RATE:.0f} to {end * BLOCK / RATE:.0f} s "
                    "of its own time, and may be misplaced there"
                )
                return


def guesses(passages: Sequence[Passage]) -> Iterator[str]:
    """Where the lag jumps just as the echoes change for good."""
    if found := [passage for passage in passages if passage.guessed]:
        first, more = found[0], f", and {len(found) - 1} more times" * (len(found) > 1)
        causes = ["a talker who moved", "lost samples"][:: -1 if first.step else 1]
        yield (
            f"shifts by {abs(first.guessed) / MS:.0f} ms at {first.blocks[0] * BLOCK / RATE:.0f} s of its own time"
            f"{more}: that is taken for {causes[0]}, but may be {causes[1]}"
        )


def blurred_step(passages: Sequence[Passage]) -> Iterator[str]:
    """Talkers with very different lags blur a step that no voice is heard on both sides of."""
    apart, last = talkers_apart(passages), {passage.voice: i for i, passage in enumerate(passages)}
    reach = np.maximum.accumulate([last[passage.voice] for passage in passages])
    blurred = [after for i, after in enumerate(passages[1:]) if after.step and not after.guessed and reach[i] == i]
    if blurred and apart > APART / 2:
        yield (
            f"has a step at {blurred[0].blocks[0] * BLOCK / RATE:.0f} s of its own time just as the talker changes, "
            f"so its size may be off by {apart / MS:.0f} ms"
        )


def far_apart(apart: float) -> Iterator[str]:
    """Talkers with very different lags defeat any offset. `apart` is the range of those lags, in samples."""
    if apart > APART:
        yield f"hears sounds whose lags are {apart / MS:.0f} ms apart, so no offset suits them all: it lies between"


def creep(passages: Sequence[Passage]) -> Iterator[str]:
    """Losses that are each too small to find, or a clock that wanders while no pattern lasts, add up."""
    places = [passage.place for passage in passages]
    moved = abs(np.median(places[:_CREEP_PASSAGES]) - np.median(places[-_CREEP_PASSAGES:]))
    if len(places) >= 3 * _CREEP_PASSAGES and moved > _CREEP:
        yield f"creeps by {moved / MS:.0f} ms that neither drift nor steps explain"
