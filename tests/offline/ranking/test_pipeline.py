import numpy as np

from builders import RATE, noise, speech
from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.common.grid import HOP, HOP_S
from micscout.offline.ranking import pipeline
from micscout.offline.ranking.pipeline import Player, joined, joined_hops, rankings
from micscout.offline.reading.recording import Recording
from micscout.offline.reading.time_map import TimeMap
from micscout.offline.writing.following import RecordingMixer

SOUND = noise(600 * HOP, 0.1)
KEPT = np.r_[10:100, 103:200, 450:600]
"""Hops of the grid: the recorder starts late, loses three, and is paused for longer than a round."""


def stepped():
    recording = Recording.from_array(SOUND.reshape(-1, HOP)[KEPT].reshape(-1, 1), RATE, ["a"])
    recording.time_map = TimeMap(HOP_S * np.array([[10, 0], [100, 90], [103, 90], [200, 187], [450, 187], [600, 337]]))
    return recording


def test_hops_lie_where_they_were_recorded():
    player = Player(stepped())
    first, audio = joined_hops([player.hops(0, begin, begin + 70) for begin in range(0, 700, 70)])
    expected = np.zeros((600, HOP), np.float32)
    expected[KEPT] = SOUND.reshape(-1, HOP)[KEPT]
    assert first == 10 and np.array_equal(audio, expected[10:])


def test_blocks_follow_the_steps_and_a_pause_has_none():
    player = Player(stepped())
    blocks = {
        cut.first_block + i: block
        for begin in range(0, 640, 128)
        for cuts in player.cuts(0, begin, begin + 128, 4)
        for cut in cuts
        for i, block in enumerate(cut.blocks)
    }
    assert not set(blocks) & {*range(12), *range(200, 448)}
    for number in (12, 98, 104, 198, 452, 595):
        expected = SOUND[number * HOP :][: 2 * HOP]
        assert np.allclose(blocks[number], expected - expected.mean(), atol=1e-6)


def test_the_length_of_a_round_changes_neither_the_estimates_nor_the_mix_that_follows_them(monkeypatch):
    def run():
        other = Recording.from_array((speech(19) + noise(19 * RATE, 0.01))[:, None], RATE, ["b"])
        recordings = [stepped(), other]
        parts, mixer = list(rankings(recordings, find_recipe("loudest"), "loose")), RecordingMixer(recordings)
        return len(parts), joined(parts).utility, np.concatenate([*map(mixer.take, parts), mixer.flush()])

    rounds, *long = run()
    monkeypatch.setattr(pipeline, "_ROUND_SAMPLES", 1)
    more_rounds, *short = run()
    assert (rounds, more_rounds) == (1, 5)
    assert all(np.array_equal(*pair, equal_nan=True) for pair in zip(long, short, strict=True))
