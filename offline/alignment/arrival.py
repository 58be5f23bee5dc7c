"""Hears the direct sound among the echoes, in the first millisecond of each attack (the precedence effect)."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from .blocks import BLOCK, ECHO, evenly, spans_in_blocks
from .overlay import Member, Overlay

Pair: TypeAlias = tuple[int, int]

_HOP, _PAST = 8, 10
"""1 ms, which is before most first echoes follow, and the hops against which a rise is measured."""
_WINDOW = np.sin(np.pi * np.arange(2 * _HOP) / (2 * _HOP)).astype(np.float32)
_RISE, _OVER_FLOOR = 80.0, 3.0
"""As in the sketch, but far stricter: against the sum of the hops before, and against the noise floor."""
_AFTER, _LASTING = 48, 4.0
"""Noise rises sharply too, by chance. An attack counts little unless so many hops after it pass so many floors."""
_SYLLABLE, _LOUDEST = 2048, 4.0
"""No stretch of so many samples counts over so many times the usual, or a few clicks would outweigh all the speech."""
_HEARD = 64
"""So many blocks of each recording are heard, evenly spread."""
_PARTNERS = 4
"""Each recording is compared with so many of the first that run with it, so that time stays linear in their number."""
_WHITEN = 0.7
"""Most of the way to white, a peak is sharper, and what little treble a covered microphone has counts."""
_PADDED = BLOCK + 2 * ECHO


def _attacks(plain: np.ndarray) -> np.ndarray:
    """A whitened signal that holds nothing but the sharpest rises."""
    blocks = np.lib.stride_tricks.sliding_window_view(np.pad(plain, _HOP, "reflect"), 2 * _HOP)[::_HOP]
    spectra = np.fft.rfft(blocks * (_WINDOW / (np.abs(plain).max() + 1e-30)), norm="ortho")
    power = np.abs(spectra) ** 2 + np.float32(1e-20)
    level = power.sum(axis=1)
    floor = power[np.argsort(level)[: len(level) // 4]].mean(axis=0) + 1e-6 * level.mean()
    history = np.concatenate([power[:_PAST], power[:-1]])
    past = sum(history[i : i + len(power)] for i in range(_PAST))
    share = power / (power + _RISE * past + _OVER_FLOOR * floor)
    sums = np.cumsum(np.pad(power, [(1, _AFTER), (0, 0)], "reflect"), axis=0)
    after = (sums[_AFTER + 1 :] - sums[1:-_AFTER]) / _AFTER
    share *= after / (after + _LASTING * floor)
    share[:, [0, -1]] = 0
    pieces = np.fft.irfft(spectra * (share * share * share / np.sqrt(power)), norm="ortho") * _WINDOW
    return (pieces[1:, :_HOP] + pieces[:-1, _HOP:]).ravel()


def _levelled(attacks: np.ndarray) -> np.ndarray:
    """`(blocks, samples)`, with what is far louder than the usual syllable brought down."""
    syllables = attacks.reshape(-1, _SYLLABLE)
    energies = np.vecdot(syllables, syllables)[:, None]
    return (syllables / np.sqrt(energies + _LOUDEST * np.median(energies) + np.float32(1e-30))).reshape(attacks.shape)


def _blocks(members: Sequence[Member]) -> list[np.ndarray]:
    """For each member, the blocks of the time line in which it is heard. All that run in a block are heard in it."""
    spans = [spans_in_blocks(knots) for _, knots in members]
    runs = [np.unique(np.concatenate([np.arange(round(a), round(b)) for a, b in own])) for own in spans]
    numbers, counts = np.unique(np.concatenate(runs), return_counts=True)
    chosen = np.zeros(0, int)
    for own in sorted((np.intersect1d(own, numbers[counts > 1]) for own in runs), key=len):
        left = np.setdiff1d(own, chosen)
        if len(left) and (wanted := _HEARD - len(own) + len(left)) > 0:
            chosen = np.union1d(chosen, evenly(left, wanted))
    return [np.intersect1d(own, chosen) for own in runs]


def _sizes(spectrum: np.ndarray) -> np.ndarray:
    """The correlation with this spectrum, in standard deviations and without its sign."""
    near = np.fft.rfft(np.fft.irfft(spectrum)[np.arange(-ECHO, ECHO)].astype(float))
    sizes = np.abs(np.fft.irfft(near / (np.abs(near) + 0.3 * np.abs(near).mean() + 1e-30) ** _WHITEN))
    return sizes / (np.sqrt(np.mean(sizes**2)) + 1e-30)


def hear_pairs(members: Sequence[Member]) -> Iterator[tuple[Pair, np.ndarray]]:
    """How well the attacks of two placed recordings agree, for each lag of the second from `-ECHO` on."""
    partners: dict[int, dict[int, np.ndarray]] = {}
    for b, (member, blocks) in enumerate(zip(members, _blocks(members), strict=True)):
        if not len(blocks):
            continue
        sound, starts, sums = Overlay([member]), (blocks * BLOCK).tolist(), dict[int, np.ndarray]()
        attacks = np.stack([_attacks(sound.wave(start, start + BLOCK, plain=True)) for start in starts])
        for start, spectrum in zip(starts, np.fft.rfft(_levelled(attacks), _PADDED, norm="ortho"), strict=True):
            if late := sound.rounding(start + BLOCK // 2):
                spectrum *= np.exp(2j * np.pi * late * np.fft.rfftfreq(_PADDED))
            for a, other in partners.setdefault(start, {}).items():
                sums[a] = sums.get(a, 0) + spectrum * other
            if len(partners[start]) < _PARTNERS:
                partners[start][b] = spectrum.conj()
        yield from (((a, b), _sizes(total)) for a, total in sums.items())
