"""What is doubted, and what is not."""

import json
from itertools import permutations

import numpy as np
import pytest
import soundfile

from builders import noise
from micscout.offline import rank
from network import cli
from recorders import LOW_RATE, heard, in_room, kept, placed, recording, talk


def ends_in_other_sound(seconds=10):
    return heard(np.concatenate([kept(talk(), 2, 20), kept(talk()[::-1], 0, seconds)]), 0, 18 + seconds, seed=1)


def test_statuses_do_not_depend_on_the_order():
    stray = recording(noise(10 * LOW_RATE, 0.1, 9), "stray")
    for takes in permutations([ends_in_other_sound(), heard(talk(), 0, 45), stray]):
        codes = {take.source: [f.code for f in own.findings] for take, own in zip(takes, placed(*takes), strict=True)}
        assert codes == {"take0": [], "take1": ["mismatch"], "stray": ["unrelated"]}


def test_of_two_equal_groups_the_same_one_is_kept_in_any_order():
    takes = [
        heard(talk(), 0, 20),
        heard(talk(), 2, 20, seed=1),
        heard(talk(), 30, 45, seed=2),
        heard(talk(), 32, 45, seed=3),
    ]
    assert [own.related for own in placed(*takes)] == [own.related for own in placed(*takes[::-1])][::-1]


def test_the_last_two_seconds_are_no_doubt():
    assert all(own.sure and own.related for own in placed(heard(talk(), 0, 45), ends_in_other_sound(2)))


def test_a_noise_beside_one_microphone_is_no_doubt():
    rustled = np.concatenate([kept(talk(), 0, 12), kept(talk()[::-1], 0, 8), kept(talk(), 20, 35)])
    found = placed(heard(talk(), 0, 45), heard(rustled, 0, 35, seed=1))
    assert all(own.sure and len(own.pieces) == 1 for own in found)


def test_a_track_with_one_side_of_the_talk_is_no_doubt():
    own_turns = np.arange(len(talk())) // (10 * LOW_RATE) % 2 == 1
    track = kept(in_room(talk() * own_turns, 1), 3, 50)
    found = placed(heard(talk(), 0, 60), recording(track + noise(len(track), 1e-3)))[1]
    assert found.sure and [piece.offset_s for piece in found.pieces] == pytest.approx([-3], abs=0.003)


def test_the_command_gives_each_finding_with_its_span_and_its_warning(tmp_path):
    for name, take in (("whole", heard(talk(), 0, 45)), ("odd", ends_in_other_sound())):
        soundfile.write(tmp_path / f"{name}.wav", 0.3 * take.array, LOW_RATE)
    result = cli("rank", tmp_path, "--json")
    found = {microphone["name"]: microphone for microphone in json.loads(result.stdout)["microphones"]}
    assert (found["whole"]["status"], found["whole"]["findings"], found["odd"]["status"]) == ("ok", [], "unsure")
    (finding,) = found["odd"]["findings"]
    assert (finding["code"], finding["start_s"], finding["end_s"]) == pytest.approx(("mismatch", 18, 28), abs=2.5)
    assert finding["text"] in result.stderr and "listen" in finding["text"]
    assert "every offset is given against" in result.stderr
    assert not rank([tmp_path / "whole.wav", tmp_path / "odd.wav"]).warnings[1:]
