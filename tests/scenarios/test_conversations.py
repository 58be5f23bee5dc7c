import numpy as np
import pytest
import soundfile
from scipy import signal

from builders import RATE, conversation_scene, noise, simulated, small_room, small_scene
from micscout.common import MicscoutError
from micscout.scenarios import truth
from micscout.scenarios.conversations import converse
from micscout.scenarios.corpus import Corpus
from micscout.scenarios.export import export
from micscout.scenarios.processing import processed
from micscout.scenarios.scene import Gate, Processing
from micscout.scenarios.scores import conversation_counts, scored_frames, true_turns, turn_counts
from micscout.scenarios.suites import suite_scenes


def frames(start_s, end_s):
    return slice(round(start_s / 0.032), round(end_s / 0.032))


def test_a_talkers_truth_ignores_the_other_and_the_utility_is_the_higher_of_those_who_talk():
    both = simulated(conversation_scene([[[0.5, 6]], [[3, 9]]], 10))
    one = simulated(conversation_scene([[[0.5, 6]], [[8, 9]]], 10))
    assert both.quality[frames(4, 5), 0] == pytest.approx(one.quality[frames(4, 5), 0], abs=0.03)
    first, overlap, second = (both.talking @ [1, 2] == code for code in (1, 3, 2))
    assert overlap[frames(3.5, 5.5)].mean() > 0.7 and not overlap[frames(6.1, 10)].any()
    assert np.array_equal(both.coherence[first], both.quality[first, 0])
    assert np.array_equal(both.coherence[second], both.quality[second, 1])
    assert np.array_equal(both.coherence[overlap], both.quality[overlap].max(axis=1))
    assert both.coherence[overlap].mean(axis=0)[:2].min() > 2 * both.coherence[overlap].mean(axis=0)[2]


def test_simulate_writes_each_talkers_truth(tmp_path):
    room = export(conversation_scene([[[0.5, 3]], [[2, 4]]], 4), Corpus(), tmp_path)
    table = np.loadtxt(tmp_path / "truth" / "talkers.csv", delimiter=",", skiprows=1)
    for number in (0, 1):
        assert table[table[:, 1] == number + 1, 2:] == pytest.approx(
            room.quality[room.talking[:, number], number], abs=1e-5
        )


def test_a_pause_belongs_to_whoever_talked_last():
    talks = np.array([[0, 0], [0, 1], [0, 0], [1, 1], [1, 0], [0, 0]], bool)
    assert (truth.holding_the_floor(talks) @ [1, 2]).tolist() == [2, 2, 2, 3, 1, 1]


def test_an_isolated_track_holds_nothing_of_the_other_person():
    scene = conversation_scene(
        [[[0.5, 2]], [[4, 6]]], 6, {"left": {"hears_db": [0, -120]}, "room": {"hears_db": [0, -20]}}
    )
    audio, open_room = (
        simulated(s.model_copy(update={"noise": ()})).audio[4 * RATE :].std(axis=0)
        for s in (scene, conversation_scene([[[0.5, 2]], [[4, 6]]], 6))
    )
    assert (audio / audio[1]) / (open_room / open_room[1]) == pytest.approx([0, 1, 0.1], abs=1e-3)


def test_talkers_with_one_voice_have_different_ones(tmp_path):
    for speaker, hz in enumerate((300, 900)):
        (tmp_path / str(speaker)).mkdir()
        for clip in range(3):
            soundfile.write(
                tmp_path / str(speaker) / f"{clip}.wav", 0.5 * np.sin(np.arange(RATE) * 2 * np.pi * hz / RATE), RATE
            )
    for seed in range(4):
        scene = conversation_scene([[[0, 6]], [[0, 6]]], 6).model_copy(update={"seed": seed})
        peaks = [
            {int(abs(np.fft.rfft(s)).argmax()) for s in voice.reshape(6, -1)}
            for voice in Corpus(tmp_path).material(scene).speech
        ]
        assert sorted(round(np.mean(list(own)), -2) for own in peaks) == [300, 900]


def test_turns_overlap_as_often_as_asked_and_nobody_overlaps_themselves():
    turns = converse(4, (0, 3000), np.random.default_rng(0))
    assert all((np.diff(np.ravel(own)) > 0).all() for own in turns)
    starts, ends = np.array(sorted(span for own in turns for span in own)).T
    assert 0.59 < (ends - starts).min() < (ends - starts).max() < 6.01
    assert np.mean(starts[1:] < ends[:-1]) == pytest.approx(0.3, abs=0.06)


def test_a_loudspeaker_is_noise_at_its_level_and_plays_only_its_excerpt(tmp_path):
    soundfile.write(tmp_path / "show.wav", np.r_[np.sin(np.arange(5 * RATE)), noise(5 * RATE)] * 0.1, RATE)
    speaker = {
        "sound": "television",
        "excerpt": [0.5, 1],
        "position_m": [0.9, 1.0, 1.5],
        "level_db": -6,
        "low_cut_hz": 20,
    }
    scene = small_scene(noise=[], room={"size_m": [5, 4, 2.5], "t60_s": 0}, loudspeaker=[speaker])
    corpus = Corpus(television=tmp_path)
    assert signal.periodogram(corpus.material(scene).played[0])[1].max() < 100
    assert simulated(scene, corpus).snr_db[80:].mean(axis=0) == pytest.approx([6] * 4, abs=1.5)
    with pytest.raises(MicscoutError, match="--television"):
        Corpus().material(scene)


@pytest.mark.parametrize("codec", ["opus", "aac", "mp3"])
def test_a_codec_changes_the_sound_but_not_its_timing(codec):
    before = small_room().audio[:, 0]
    after = processed(before, Processing(codec=codec, kbit_per_second=32))
    lag = signal.correlate(after, before).argmax() - len(before) + 1
    assert abs(lag) <= 1 and 0.8 < np.corrcoef(before, after)[0, 1] < 0.99999


def test_suppression_and_a_gate_lower_the_floor_and_leave_the_truth_alone():
    def floor_db(samples):
        return 20 * np.log10(samples[8000:15_000].std() / samples.std() + 1e-9)

    plain = small_room()
    devices = {"a": {"processing": {"suppression": 3}}, "b": {"processing": {"gate": {}}}}
    changed = simulated(small_scene(8, devices))
    assert floor_db(changed.audio[:, 0]) < floor_db(plain.audio[:, 0]) - 10 and floor_db(changed.audio[:, 1]) < -150
    assert np.array_equal(changed.coherence, plain.coherence) and np.array_equal(changed.audio[:, 2], plain.audio[:, 2])
    softer = processed(plain.audio[:, 1], Processing(gate=Gate(depth_db=-20)))
    assert floor_db(softer) == pytest.approx(floor_db(plain.audio[:, 1]) - 20, abs=1)


def test_the_scores_of_a_conversation_count_what_they_say():
    talking = np.zeros((263, 2), bool)
    talking[:163, 0] = talking[143:243, 1] = True  # after the unscored 63: 80 alone, 20 together, 80 alone, 20 of pause
    quality = np.broadcast_to([[0.8, 0.2, 0.79], [0.2, 0.8, 0.7]], (263, 2, 3))
    top = np.where(np.arange(263) < 173, 2, 1)  # as good as the best for the first person only, and 10 frames late
    named = np.eye(3, dtype=bool)[top]
    named[158:167, 1] = True
    assert conversation_counts(top, named, quality, talking) == {
        "follows": (150, 160),
        "right_at_end": (1, 1),
        "both_named": (1, 1),
        "both_named_frames": (5, 20),
        "second_named": (4, 160),
    }


def test_only_long_pauses_go_unscored():
    for suite in ("paper", "turns"):
        assert all(scored_frames(scene, 874)[63:840].all() for scene in suite_scenes(suite, Corpus(), trials=10))
    assert 40 < scored_frames(suite_scenes("wake", Corpus(), trials=1)[0], 374).sum() < 60


def test_a_turn_is_scored_against_its_own_talker():
    scene = conversation_scene([[(1, 3), (6, 7)], [(2, 4)]], 8)
    talking = np.zeros((249, 2), bool)
    talking[31:93, 0] = talking[62:124, 1] = True  # nothing is said in the interval from 6 s on
    turns = true_turns(scene, np.broadcast_to([[0.8, 0.2, 0.79], [0.2, 0.8, 0.4]], (249, 2, 3)), talking)
    assert [turn[:3] for turn in turns] == [(1, 3, 0), (2, 4, 1)]
    assert turn_counts(turns, [2, 2]) == {"turns_right": (1, 2), "turns_kept": (pytest.approx(0.9875 + 0.5), 2)}
    assert turn_counts(turns, [None, 1])["turns_right"] == (1, 2)


def test_the_television_of_the_wake_suite_talks_throughout_and_3_to_12_db_under_the_word(real_corpus):
    for scene in suite_scenes("wake", real_corpus, trials=16)[1::2]:
        material = real_corpus.material(scene)
        television = material.played[0] * 10 ** (scene.loudspeaker[0].level_db / 20)
        word = material.speech[0] != 0
        assert 2.9 < 20 * np.log10(material.speech[0][word].std() / television[word].std()) < 12.1
        assert television.reshape(12, -1).std(axis=1).min() > 0.25 * television.std()
