import tempfile

import numpy as np
import pytest

from builders import noise
from micscout.offline.alignment import settling
from micscout.offline.alignment.arrival import hear_pairs
from micscout.offline.alignment.passages import MS
from micscout.offline.alignment.sketch import Sketch
from recorders import LOW_RATE, claps, in_room, kept, placed, recording, talk

SPEECH = talk()[: 20 * LOW_RATE]


def settled(signals, starts_s, apart=0.0):
    """The delays that are found when each signal is placed at its start."""
    with tempfile.TemporaryFile() as file:
        members = [
            (Sketch(recording(signal), file, lambda _: None), np.array([[start_s, 0], [start_s + 20, 20]]))
            for signal, start_s in zip(signals, starts_s, strict=True)
        ]
        return settling.settled(dict(hear_pairs(members)), len(members), apart) / LOW_RATE


def test_every_pair_is_put_right_to_a_fraction_of_a_sample():
    starts_s = [0, 0.00406, -0.00315, 0.00104, 0.00533, -0.002]
    assert settled([in_room(SPEECH, seed) for seed in range(6)], starts_s) == pytest.approx(starts_s, abs=2e-5)


@pytest.mark.parametrize(("apart_ms", "moved_s"), [(0, 0.02), (32, 0.004), (50, 0)])
def test_one_talker_moves_the_offset_less_the_further_apart_the_talkers_are(apart_ms, moved_s):
    found = settled([in_room(SPEECH, seed) for seed in (0, 1)], [0, 0.023], apart_ms * MS)
    assert found == pytest.approx([0, moved_s], abs=1e-6)


def test_a_microphone_that_hears_an_echo_best_is_placed_by_the_direct_sound():
    averted = 0.8 * SPEECH + np.roll(SPEECH, round(7 * MS))
    signals = [in_room(SPEECH, 0), in_room(SPEECH, 1), in_room(averted, 2)]
    assert settled(signals, [0, 0, 0]) == pytest.approx([0, 0, 0], abs=0.0005)


def test_a_few_clicks_from_elsewhere_do_not_outweigh_the_voice():
    clicks = 5 * claps([3.1, 7.3, 11.2, 16.4], 20)
    heard = [
        in_room(SPEECH, seed) + np.roll(clicks, 70 * seed) + noise(len(SPEECH), 0.01, seed + 50) for seed in (0, 1)
    ]
    assert placed(*map(recording, heard))[1].offset_s == pytest.approx(0, abs=0.0005)


def test_a_talker_who_says_little_is_kept_within_20_ms():
    """The other one's direct sound is the plainest, and going to it would leave this one 26 ms off."""
    turn = np.arange(len(SPEECH)) >= 14 * LOW_RATE
    signals = [in_room(SPEECH, 0), in_room(SPEECH * ~turn, 1, 0.026) + in_room(SPEECH * turn, 2)]
    assert 0.006 < settled(signals, [0, -0.013])[1] + 0.013 < 0.02


def test_the_silence_of_a_pause_is_no_attack():
    """Both recorders go on in the middle of a sound, one 30 ms after the other."""
    with tempfile.TemporaryFile() as file:
        members = []
        for seed, on_s in enumerate((4.4, 4.43)):
            signal = kept(in_room(noise(len(SPEECH), 0.1, 9), seed), 0, 4.2, on_s, 20)
            knots = np.array([[0, 0], [4.2, 4.2], [on_s, 4.2], [20, 24.2 - on_s]])
            members.append((Sketch(recording(signal), file, lambda _: None), knots))
        ((_, (glimpses, _)),) = hear_pairs(members)
    assert (glimpses.chances @ (np.abs(glimpses.lags_ms - 30) < 3)).max() < 0.1
