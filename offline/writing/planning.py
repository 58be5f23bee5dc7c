"""Plans a mix: from the estimates, and from what they cannot hear, which is the treble and the copies in a call."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...access_point.ranking.ranker import PAUSE_S, Ranking
from ...common.grid import Seconds, block_end_s
from ...mixing import tone
from ...mixing.echo import own_and_copied
from ...mixing.levels import steady_gain
from ...mixing.mixer import Trims
from ...mixing.turns import CELL_S, Plan, covered, plan, runs
from ..parallel import threaded_map
from ..reading.recording import Recording
from .band_powers import band_powers

_LATENCY_S = 0.1
"""An estimate describes the sound this long before the end of its audio."""
_AS_GOOD = 0.8
"""A microphone with this share of the best utility has the talker as its own."""
_SAME_LEVEL_DB = 0.7
_SECOND_SIDE = 0.5
"""The factor for the utility of such a channel, which leads only if the first is broken."""
_SETS_THE_TONE = 0.05
"""The others get the treble of a microphone that has at least this share of the talk."""


def _second_sides(recordings: Sequence[Recording], powers: np.ndarray) -> Iterator[int]:
    """The channels that have all talk as loud as the one before has, as when a voice is in the middle of a stereo mix.

    Such a pair holds one person, who would otherwise hop from side to side.
    """
    files = [id(recording) for recording in recordings for _ in recording.names]
    for second in range(1, len(files)):
        pair = powers[second - 1 : second + 1, powers[second - 1 : second + 1].all(axis=0)]
        if files[second] == files[second - 1] and pair.size:
            loud = pair.sum(axis=0) >= np.quantile(pair.sum(axis=0), 0.8)
            if np.quantile(np.abs(10 * np.log10(pair[0] / pair[1]))[loud], 0.75) < _SAME_LEVEL_DB:
                yield second


def planned(
    ranking: Ranking,
    recordings: Sequence[Recording],
    spans: Sequence[np.ndarray],
    origin_s: Seconds,
    duration_s: Seconds,
) -> tuple[Plan, Trims, np.ndarray]:
    """Also gives the powers, `(microphones, cells)`.

    `spans` has each microphone's rows of (start, end), in seconds from the grid time `origin_s`.
    """
    starts_s = np.arange(0, duration_s, CELL_S)
    times_s = block_end_s(ranking.frames) - _LATENCY_S - origin_s
    rows = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, starts_s + CELL_S / 2)
    speech = ranking.active[rows]
    for start, end in runs(speech):
        if end < len(speech):  # `active` lasts into a pause
            speech[max(end - int(PAUSE_S / CELL_S), start + 1) : end] = False
    utility, named, broken = ranking.utility[rows], ranking.talkers[rows], ranking.faults[rows] > 0
    usable = np.stack([covered(rows_s, starts_s, CELL_S) for rows_s in spans], axis=1)
    with threaded_map() as each:
        measured = each(partial(band_powers, times_s=origin_s + starts_s), recordings)
        powers, bands = map(np.concatenate, zip(*measured, strict=True))
    rooms, is_guide = np.array([(r.room, name in r.guides) for r in recordings for name in r.names]).T
    if (is_guide := is_guide > 0).any() or np.ptp(rooms):
        own, copied = own_and_copied(powers * usable.T, rooms, is_guide)
        usable, named = usable & ~copied, named & ~copied
        for room in np.unique(rooms[~is_guide]):
            talk = np.where(own & (rooms == room) & ~is_guide, np.nan_to_num(utility), -np.inf)
            unnamed = np.flatnonzero(np.isfinite(talk).any(axis=1) & ~named[:, rooms == room].any(axis=1))
            named[unnamed, talk[unnamed].argmax(axis=1)] = True
    tones, snrs = tone.tones_db(bands, speech, int(np.nansum((utility * usable)[speech], axis=0).argmax()))
    preferred = tone.preferences(tone.lacks_db(tones, snrs, ~is_guide))
    for second in _second_sides(recordings, powers):
        named[:, second - 1] |= named[:, second]
        named[:, second], preferred[second] = False, _SECOND_SIDE * preferred[second]
    made = plan(utility, named, speech, broken, usable, preferred)
    is_heard = made.talking.sum(axis=0) > _SETS_THE_TONE * made.talking.sum()
    serves = made.talking | (made.utility >= _AS_GOOD * np.fmax.reduce(made.utility, axis=1, keepdims=True))
    talk = speech & (powers > 0)
    gains = np.array(list(map(steady_gain, powers, talk & serves.T, talk & ~serves.T)))
    return made, Trims(tone.lifts_db(tone.lacks_db(tones, snrs, is_heard), snrs, is_heard), gains), powers
