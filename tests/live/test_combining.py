"""`listen --combine` and `--tracks`: whole networks in virtual time, and the commands on real sockets."""

import json
from functools import cache

import numpy as np
import pytest
import soundfile

from builders import RATE
from micscout.access_point import Stats
from micscout.access_point.client.listener import Listener
from micscout.access_point.client.track_files import TrackFiles
from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.lab.evaluation.live_study import with_bad_clocks
from micscout.lab.metrics.live_scores import LiveScorer
from micscout.offline import mix
from micscout.scenarios.corpus import Corpus
from micscout.scenarios.emulator.ear import Ear
from micscout.scenarios.emulator.virtual_run import run_virtually
from micscout.scenarios.scene_file import load_scene
from micscout.scenarios.simulate import simulate
from network import assert_refused, cli, next_message, ranking_of, wait_for

SCENE = """
version = 1
duration_s = 22
room = { size_m = [6, 5, 2.7], t60_s = 0.6 }
talker = [{ path = [{ time_s = 0, position_m = [2, 2, 1.5] }] }]
noise = [{ sound = "pink", snr_db = 20 }]
microphone = [
  { name = "a", position_m = [3.0, 2.6, 1.0] },
  { name = "b", position_m = [0.8, 3.2, 1.2] },
  { name = "c", position_m = [3.6, 0.9, 0.9] },
  { name = "d", position_m = [2.2, 3.9, 1.6] },
]
"""


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    (path := tmp_path_factory.mktemp("scene") / "room.toml").write_text(SCENE)
    scene = with_bad_clocks(load_scene(str(path)))
    truth = simulate(scene, material := Corpus().material(scene))
    messages = [message[1:] for message in run_virtually(scene, truth.audio, find_recipe("scout"), 4)]

    def hear(listener, changed=lambda topic, values: values):
        ear = Ear(listener, scene.duration_s)
        for topic, values in messages:
            if values := changed(topic, values):
                ear.take(topic, values)
        return ear.sound

    score = LiveScorer(material.speech, truth.talking, scene.duration_s)
    return hear, score, cache(lambda count: hear(Listener(count))), path


def test_combining_beats_switching_in_spite_of_drift_and_needs_the_waveforms_for_it(room):
    hear, score, heard, _ = room
    switching, combined, untracked = map(score, (heard(1), heard(4), hear(Listener(4, follows_waveforms=False))))
    assert combined > switching + 0.12 and combined > untracked + 0.02


def test_released_nodes_which_give_no_places_still_gain(room):
    hear, score, heard, _ = room
    older = hear(Listener(4), lambda _, values: {key: value for key, value in values.items() if key != "places"})
    assert score(older) > score(heard(1)) + 0.02


@pytest.mark.parametrize("lost", "abcd")
def test_a_node_that_goes_and_comes_back_in_mid_word_leaves_no_hole_or_burst(room, lost):
    def changed(topic, values):
        return None if topic == "audio" and values["node"] == lost and 450 < values["frame"] < 520 else values

    hear, score, heard, _ = room
    sound, whole = hear(Listener(4), changed), heard(4)
    ours, theirs = (own[11 * RATE : 19 * RATE].reshape(-1, RATE // 10).std(axis=1) for own in (sound, whole))
    loud = theirs > np.median(theirs)
    assert (ours[loud] > 0.3 * theirs[loud]).all() and ours.max() < 1.5 * theirs.max()
    assert np.abs(np.diff(sound)).max() < 1.5 * np.abs(np.diff(whole)).max()
    assert score(sound) > score(heard(1))


def test_tracks_stay_in_step_with_one_another_and_can_be_mixed(room, tmp_path):
    with TrackFiles(tmp_path / "tracks") as files:
        room[0](Listener(1, files.add))
    tracks = np.stack([soundfile.read(tmp_path / "tracks" / f"{name}.wav")[0] for name in "abcd"])
    early, late = (np.fft.rfft(tracks[:, part]) for part in (np.s_[8 * RATE : 12 * RATE], np.s_[-4 * RATE :]))
    change = (early[0] * early[1:].conj()) * (late[0] * late[1:].conj()).conj()
    assert set(np.fft.irfft(change / (np.abs(change) + 1e-20)).argmax(axis=1)) <= {0, 1, 4 * RATE - 1}
    mixed = mix(tmp_path / "tracks", tmp_path / "mix.wav")
    assert [microphone.status for microphone in mixed.microphones] == ["ok"] * 4 and not mixed.warnings


def test_any_names_make_files_of_their_own_inside_the_folder(tmp_path):
    with TrackFiles(tmp_path / "new") as files:
        for hop, name in enumerate(("../up", "Sofa", "sofa", "card:0")):
            files.add(name, hop, np.full(512, 0.5, np.float32))
    tracks = [soundfile.read(path)[0] for path in (tmp_path / "new").iterdir()]
    assert sorted(int(track.argmax()) for track in tracks) == [0, 512, 1024, 1536]
    assert {len(track) for track in tracks} == {2048}
    assert_refused(cli("listen", "--tracks", tmp_path / "new"), "holds recordings already")


def test_a_killed_listener_keeps_its_tracks_and_the_access_point_knows_who_combines(network, room_files, tmp_path):
    access_point = network.access_point("--select", "2")
    subscriber = network.subscriber(access_point)
    for path, *sharing in ((room_files[0], "--share-audio"), (room_files[1],)):
        network.node(access_point, path, "--loop", *sharing)
    ranking_of(subscriber, "a", "b")
    listener = network.start("listen", access_point.publish, "--combine", "3", "--tracks", tmp_path / "tracks")
    next_message(subscriber, Stats, lambda stats: stats.combine == 3)
    wait_for(lambda: "--share-audio to have them combined: 'b'" in listener.log())
    network.node(access_point, room_files[2], "--loop", "--share-audio")
    wait_for(lambda: "start it with --select 3" in listener.log())
    listener.kill()
    next_message(subscriber, Stats, lambda stats: stats.combine == 1)
    track, rate = soundfile.read(tmp_path / "tracks" / "a.wav")
    assert len(track) > 2 * rate and track[rate:].any()


def test_the_emulator_reports_the_live_output(room):
    live = json.loads(cli("emulate", room[3], "--combine", "4", "--duration", "12", "--json").stdout)["live"]
    assert live["estoi"] > live["best_microphone_estoi"] + 0.03
    assert 0.8 < live["bits_per_second"] / live["all_audio_bits_per_second"] < 1.2
