import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from builders import small_room
from micscout.access_point.ranking.feature_log import MAGIC, Playback, Recorder
from micscout.access_point.ranking.replay import replay
from micscout.common.errors import MicscoutError
from virtual_network import VirtualNetwork


def record(path, estimator):
    network, audio = VirtualNetwork(estimator, select=2), small_room().audio
    network.coordinator.recorder = Recorder(path, network.coordinator.header)
    for name, signal in zip("abcd", audio.T, strict=True):
        network.add(name, signal)
        network.run(1)
    network.cut_off("b")
    network.run(2).coordinator.recorder.close()
    return network.published["utility"]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "run.features"
    return path, record(path, "scout")


def test_a_replay_gives_the_same_utilities(recorded):
    path, live = recorded
    assert len(live) > 30 and list(replay(path)) == live


def test_another_estimator_of_the_same_features_can_replay(tmp_path):
    live = record(tmp_path / "run", "model-kf")
    other = list(replay(tmp_path / "run", "model-smooth"))
    assert [values["frame"] for values in other] == [values["frame"] for values in live] and other != live
    with pytest.raises(MicscoutError, match="holds 'four' features"):
        next(replay(tmp_path / "run", "scout"))


@given(st.integers(200, 3000), st.sampled_from([0, 4096]))
def test_a_crash_at_any_byte_keeps_all_before_it(recorded, length, zeros):
    whole = recorded[0].read_bytes()
    expected = [batch.data.tobytes() for batch, _ in Playback(io.BytesIO(whole), "whole")]
    found = [batch.data.tobytes() for batch, _ in Playback(io.BytesIO(whole[:length] + bytes(zeros)), "cut")]
    assert found == expected[: len(found)] and len(found) >= (length - 200) // 120


def test_damage_in_the_middle_is_reported(recorded):
    damaged = bytearray(recorded[0].read_bytes())
    damaged[damaged.index(b"present", 1000)] ^= 1
    with pytest.raises(MicscoutError, match="damaged"):
        list(Playback(io.BytesIO(damaged), "file"))


def test_other_files_are_refused_and_never_overwritten(recorded):
    for content in (b"", b"RIFF....", MAGIC):
        with pytest.raises(MicscoutError, match="not a recording"):
            Playback(io.BytesIO(content), "file")
    with pytest.raises(MicscoutError, match="exists already"):
        Recorder(recorded[0], VirtualNetwork().coordinator.header)


def test_a_recording_cannot_make_replay_run_code(tmp_path):
    (tmp_path / "evil.py").write_text("raise SystemExit('ran')")
    Recorder(tmp_path / "run", VirtualNetwork().coordinator.header._replace(estimator=f"{tmp_path}/evil.py:X")).close()
    with pytest.raises(MicscoutError, match="--estimator"):
        list(replay(tmp_path / "run"))
