"""The mixes that `mix` is held against. Each takes `(samples, microphones)` at 16 kHz."""

import numpy as np

from ...access_point.ranking.ranker import Ranking
from ...common.dsp.stft import moving_mean
from ...common.grid import HOP, SAMPLE_RATE
from ...mixing.turns import runs
from ...offline.ranking.pipeline import ROUND_BLOCKS
from ...offline.reading.recording import Recording
from ...offline.writing.following import RecordingMixer
from ...scenarios import truth
from ...scenarios.simulate import Simulation
from ..metrics.mix_scores import block_powers


def _equalised(audio: np.ndarray) -> np.ndarray:
    """`(microphones, samples)`, with the loud passages of each at one level."""
    return np.nan_to_num(audio.T) / np.sqrt(np.quantile(block_powers(audio.T), 0.95, axis=1, keepdims=True) + 1e-20)


def _with_gains(signals: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """`gains` has a column for each signal, and a row for each block."""
    samples, centres = np.arange(signals.shape[1]), HOP * np.arange(1, len(gains) + 1)
    return np.sum([x * np.interp(samples, centres, gain) for x, gain in zip(signals, gains.T, strict=True)], axis=0)


def plain_sum(audio: np.ndarray) -> np.ndarray:
    return _equalised(audio).sum(axis=0)


def gain_sharing(audio: np.ndarray) -> np.ndarray:
    """Dugan's automixer (1975): each microphone's gain is its share of the summed levels, over about 0.1 s."""
    signals = _equalised(audio)
    powers = moving_mean(block_powers(signals).T, 1)
    return _with_gains(signals, np.sqrt(powers / (powers.sum(axis=1, keepdims=True) + 1e-20)))


def hindsight_switch(audio: np.ndarray, simulation: Simulation) -> np.ndarray:
    """Each talker's truly best microphone of each turn, at one level, from the first block of the turn to the next."""
    floor, powers = truth.holding_the_floor(simulation.talking), block_powers(audio.T).T
    gains = np.zeros(powers.shape)
    for holds, talks, quality in zip(floor.T, simulation.talking.T, simulation.quality.swapaxes(0, 1), strict=True):
        alone = talks & (simulation.talking.sum(axis=1) == 1)
        for start, end in runs(holds):
            if (spoken := start + np.flatnonzero(talks[start:end])).size:
                best = quality[spoken].mean(axis=0).argmax()
                level = np.sqrt(powers[alone if alone.any() else talks, best].mean() + 1e-20)
                gains[start:end, best] = np.maximum(gains[start:end, best], 1 / level)
    return _with_gains(np.nan_to_num(audio.T), gains)


def following(audio: np.ndarray, ranking: Ranking) -> tuple[np.ndarray, list[int]]:
    """What `rank --mix` gives, and the hops at which it switches."""
    mixer = RecordingMixer([Recording.from_array(audio, SAMPLE_RATE, ranking.names)])
    step = ROUND_BLOCKS // int(np.diff(ranking.frames[:2])[0])
    parts = (
        Ranking(ranking.names, *(x[i : i + step] for x in ranking[1:])) for i in range(0, len(ranking.frames), step)
    )
    return np.concatenate([*map(mixer.take, parts), mixer.flush()]), list(mixer.mixer.switches)
