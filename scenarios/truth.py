"""The true utility of a microphone: its coherence with a talker's dry speech (the paper's equation 4)."""

import itertools

import numpy as np

from ..common.grid import spectra, split_blocks

AVERAGED_FRAMES = 63
_BRIDGED_FRAMES = 9
"""Someone who stops for under 0.3 s, as between words, is still talking."""


def stft(signal: np.ndarray) -> np.ndarray:
    """`(frames, BINS)` of one signal, with NaN read as 0."""
    if not np.isfinite(signal.sum()):
        signal = np.nan_to_num(signal, posinf=0.0, neginf=0.0)
    return spectra(split_blocks(signal))


def centred_sum(values: np.ndarray, length: int = AVERAGED_FRAMES) -> np.ndarray:
    """Sums over the frames around each frame, along the first axis. `length` is a power of two less 1.

    Built by doubling (1 + 2 + ... + 32 frames): a running sum would leave rounding errors of loud
    passages behind in the quiet ones.
    """
    half, frames = length // 2, len(values)
    run = np.pad(values, [(half, half)] + [(0, 0)] * (values.ndim - 1))
    total, width = run[:frames].copy(), 1
    while 2 * width < length:
        run = run[:-width] + run[width:]
        width *= 2
        total += run[width - 1 : width - 1 + frames]
    return total


def coherence(source: np.ndarray, microphones: np.ndarray, length: int = AVERAGED_FRAMES) -> np.ndarray:
    """Magnitude-squared coherence averaged over frequency, `(frames, microphones)`; 0 where silent."""
    if not source.any():
        return np.zeros((len(split_blocks(source)), microphones.shape[1]), np.float32)
    reference = _at_unit_level(source)
    reference_power = centred_sum(np.abs(reference) ** 2, length)
    reference = reference.conj()
    columns = []
    for signal in microphones.T:
        spectrum = _at_unit_level(signal)
        powers = reference_power * centred_sum(np.abs(spectrum) ** 2, length)
        columns.append((np.abs(centred_sum(reference * spectrum, length)) ** 2 / (powers + 1e-30)).mean(axis=1))
    return np.stack(columns, axis=1)


def speaking(dry: np.ndarray) -> np.ndarray:
    """For each block, whether one talker's dry signal is within 25 dB of its loud parts."""
    blocks = split_blocks(dry)
    energy = np.vecdot(blocks, blocks)
    return energy > 10**-2.5 * np.quantile(energy[energy > 0], 0.9) if energy.any() else energy > 0


def talking(dry: np.ndarray) -> np.ndarray:
    """The same, with the gaps between words filled in."""
    filled = speaking(dry)
    loud = np.flatnonzero(filled)
    for before, after in itertools.pairwise(loud.tolist()):
        if 1 < after - before <= _BRIDGED_FRAMES + 1:
            filled[before:after] = True
    return filled


def holding_the_floor(talks: np.ndarray) -> np.ndarray:
    """From who talks, `(frames, talkers)`, to the same with each pause given to those who talked last."""
    heard = np.flatnonzero(talks.any(axis=1))
    if not len(heard):
        return np.ones_like(talks)
    return talks[heard[np.maximum(np.searchsorted(heard, np.arange(len(talks)), side="right") - 1, 0)]]


def utility(quality: np.ndarray, talks: np.ndarray) -> np.ndarray:
    """From each talker's coherence, `(frames, talkers, microphones)`, to the highest over those who talk."""
    return (quality * holding_the_floor(talks)[..., None]).max(axis=1)


def snr_db(images: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Oracle signal-to-noise ratio over the same 63 frames, `(frames, microphones)`."""
    speech_energy, noise_energy = (
        centred_sum(np.einsum("mfn,mfn->fm", blocks, blocks).astype(np.float64)) + 1e-30
        for blocks in (split_blocks(images.T), split_blocks(noise.T))
    )
    return (10 * np.log10(speech_energy / noise_energy)).astype(np.float32)


def _at_unit_level(signal: np.ndarray) -> np.ndarray:
    return stft(signal / max(float(np.abs(signal[np.isfinite(signal)]).max(initial=0)), 1e-30))
