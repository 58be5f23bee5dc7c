import numpy as np
import pytest

from builders import RATE, small_room
from micscout.common.grid import spectra
from micscout.node.clock.cutter import cut_whole
from micscout.node.features.hum import HumFinder

SPEECH = small_room(12).audio[:, 1]
TIME = np.arange(len(SPEECH)) / RATE


def tones(frequencies_hz, level_db):
    sound = sum(np.sin(2 * np.pi * hz * TIME + i) for i, hz in enumerate(frequencies_hz))
    return (sound * SPEECH.std() * 10 ** (level_db / 20) / sound.std()).astype(np.float32)


def found(signal, steps_a_call=1000):
    finder, steps = HumFinder(), cut_whole(signal, 4).blocks.reshape(-1, 4, 1024)
    parts = np.split(steps, range(steps_a_call, len(steps), steps_a_call))
    return np.concatenate([finder(spectra(p.reshape(-1, 1024)), (p**2).sum(axis=(1, 2)).tolist()) for p in parts])


@pytest.mark.parametrize("mains_hz", [49.9, 50, 60.1])
@pytest.mark.parametrize("harmonics", [[1], [2, 4], [3, 5, 7, 9, 11]], ids=str)
def test_the_mains_is_found_under_speech_at_any_gain(mains_hz, harmonics):
    signal = SPEECH + tones(np.multiply(harmonics, mains_hz), 3)
    assert found(signal)[12:].mean() > 0.9
    assert np.array_equal(found(signal * np.float32(1e-4), 1), found(signal))


@pytest.mark.parametrize(
    "frequencies_hz", [[55, 110, 165], [65.4, 130.8], [349.2], [220, 277.2, 329.6], [82.4, 123.5, 164.8]], ids=str
)
def test_held_notes_are_not_the_mains(frequencies_hz):
    assert not found(SPEECH + tones(frequencies_hz, 6)).any()


def test_speech_and_faint_hum_do_not_count_not_even_in_a_later_pause():
    assert not found(SPEECH).any()
    assert not found(SPEECH * (TIME < 5) + tones([50, 150], -25))[16:].any()
