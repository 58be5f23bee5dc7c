"""How much treble each microphone has, from the same speech in several, and the equaliser that evens it out."""

import numpy as np

from ..common.dsp.stft import moving_mean, power

EDGES_HZ = np.array([300, *3175 * 2 ** (np.arange(9) / 3)])
"""The first band is the body of a voice. The others are thirds of an octave, up to 20 kHz."""
_CENTRES_HZ = np.sqrt(EDGES_HZ[1:-1] * EDGES_HZ[2:])
_LEAST_CELLS = 24
"""Two microphones must share this much speech: 3 s."""
_OVER_FLOOR = 10.0
"""A cell holds speech if its body is this many times its floor."""
_LEFT_ALONE_DB = 3.0
"""Two places in a room differ by so much. From twice this on, the whole difference is taken out."""
_MOST_LIFT_DB = 18.0
_HISS_DB = 3.0, 9.0
"""A band is not lifted if its speech is less than the first over its floor, and fully from the second on."""
_NOISE_PEAKS = 2.5
"""Smoothed noise seldom has more than this many times the power of its quietest tenth."""
_UNRANKED_HZ = 8000
"""No estimator hears what lies above this."""
_DULL_DB, _DULL_COST = 15.0, 0.1
"""A microphone that lacks so much up there loses this share of its utility: it must be better by that to be chosen."""


def tones_db(powers: np.ndarray, speech: np.ndarray, anchor: int) -> tuple[np.ndarray, np.ndarray]:
    """Each microphone's treble against its body, less the anchor's, and that treble's level over its noise floor.

    Args:
        powers: `(microphones, cells, bands)`, between `EDGES_HZ`, and 0 where a microphone was not recording.
        speech: `(cells,)`, whether anyone talks.
        anchor: A microphone that shares speech with most.

    Returns:
        Both are `(microphones, bands - 1)` in dB, and NaN for a microphone that shares too little with the anchor.
    """
    tones, snrs = np.full((2, len(powers), powers.shape[2] - 1), np.nan)

    def measured(own: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own = own + np.float32(1e-9) * own[:, :1] + np.float32(1e-37)  # some bands lie above a recording's rate
        floor = np.quantile(own[own[:, 0] > 1e-36], 0.05, axis=0) if (own[:, 0] > 1e-36).any() else own[0]
        over_db = 10 * (np.log10(own) - np.log10(floor))
        return 10 * np.log10(own[:, 1:] / own[:, :1]), over_db[:, 1:], speech & (own[:, 0] > _OVER_FLOOR * floor[0])

    anchor_db, anchor_over_db, anchor_heard = measured(powers[anchor])
    for microphone, own in enumerate(powers):
        own_db, over_db, heard = measured(own)
        if (both := heard & anchor_heard).sum() >= _LEAST_CELLS:
            # The voice drops out of the difference. The cells with the most treble are the furthest from the noise.
            strength = (over_db + anchor_over_db)[both]
            strong = np.argsort(-strength, axis=0)[: max(len(strength) // 5, _LEAST_CELLS // 3)]
            tones[microphone] = np.median(np.take_along_axis((own_db - anchor_db)[both], strong, 0), axis=0)
            snrs[microphone] = np.median(np.take_along_axis(over_db[both], strong, 0), axis=0)
    return tones, snrs


def lacks_db(tones: np.ndarray, snrs: np.ndarray, among: np.ndarray) -> np.ndarray:
    """`(microphones, bands)`: what each lacks against the brightest of a mask of them. Hiss is not brightness."""
    brightest = np.where(among[:, None] & (snrs > _HISS_DB[1]), tones, -np.inf).max(axis=0)
    lacks = np.nan_to_num(brightest - tones, neginf=0).clip(0, _MOST_LIFT_DB)
    return lacks * (lacks / _LEFT_ALONE_DB - 1).clip(0, 1)


def preferences(lacks: np.ndarray) -> np.ndarray:
    """`(microphones,)`: factors for the utilities, from `lacks_db`."""
    unranked = lacks[:, (_CENTRES_HZ > _UNRANKED_HZ) & (_CENTRES_HZ < 2 * _UNRANKED_HZ)].mean(axis=1)
    return 1 - _DULL_COST * np.minimum(unranked / _DULL_DB, 1)


def lifts_db(lacks: np.ndarray, snrs: np.ndarray, among: np.ndarray) -> np.ndarray:
    """`(microphones, 2, bands)`: the lifts for speech and for noise that make each like the brightest of a mask."""
    snrs = np.nan_to_num(snrs)
    speech = lacks * np.interp(snrs, _HISS_DB, (0, 1))
    noisier = snrs.max(axis=0, where=among[:, None], initial=0) - snrs
    return np.stack([speech, speech - np.clip(noisier, 0, speech)], axis=1)


def equalise(spectra: np.ndarray, hz: np.ndarray, lifts: np.ndarray) -> None:
    """Applies one microphone's `lifts_db` to a second or more of `(frames, bins)`, in place."""
    first, corners_hz = int(np.searchsorted(hz, EDGES_HZ[1])), [EDGES_HZ[1], *_CENTRES_HZ, EDGES_HZ[-1]]
    speech, noise = (np.float32(10 ** (np.interp(hz[first:], corners_hz, [0, *own, 0]) / 20)) for own in lifts)
    if spectra[:, first:].size:
        powers = moving_mean(moving_mean(power(spectra[:, first:]), 1), 6, axis=1) + np.float32(1e-37)
        share = (1 - _NOISE_PEAKS * np.sort(powers, axis=0)[len(powers) // 10] / powers).clip(0)
        spectra[:, first:] *= noise + (speech - noise) * share
