"""Track names, time stamps, and the channels that are no microphones."""

import struct

import numpy as np
import pytest

from builders import RATE, noise, small_room
from media import chunk, ffmpeg, recorder_file
from micscout.offline import rank
from micscout.offline.reading.inputs import open_files

A, B, C, _ = small_room(12).audio[: 6 * RATE].T * np.float32(0.5)


def opened(path):
    (recording,) = open_files([path])
    return recording


def bext(samples):
    return chunk(b"bext", bytes(338) + struct.pack("<Q", samples) + bytes(256))


def test_a_field_recorders_mix_is_left_out_and_its_names_are_kept(tmp_path):
    mix = np.tanh(5 * (A + B))  # through a limiter, so only its name tells
    path = recorder_file(tmp_path / "T001.WAV", [mix, mix, A, B, C], ["MixL", "MixR", "Host", "Gäst", ""], "PCM_24")
    recording = opened(path)
    assert (recording.names, recording.labels) == (["T001:2", "T001:3", "T001:4"], ["Host", "Gäst", ""])
    assert (recording.subtype, recording.stamp_s, recording.duration_s) == ("PCM_24", None, 6)
    assert next(recording.chunks(RATE)) == pytest.approx(np.c_[A, B, C][:RATE], abs=2e-7)
    result = rank(path)
    assert result.names == recording.names and [w[:13] for w in result.warnings] == ["T001:0 (MixL)", "T001:1 (MixR)"]


@pytest.mark.parametrize(
    ("name", "is_mix"),
    [(name, True) for name in ("Mix", "MIX_L", "Mix Right", "L-Mix", "Stereo Mix", "TrL", "Mixdown")]
    + [(name, False) for name in ("Left", "R", "Mixer", "Mix desk feed", "Tr1", "Boom")],
)
def test_which_names_are_a_mix(tmp_path, name, is_mix):
    assert len(opened(recorder_file(tmp_path / "x.wav", [A, B], [name, "Host"])).names) == 2 - is_mix


@pytest.mark.parametrize("channels", [[A, B], [A, B, 0 * C]], ids=["alone", "beside a dead track"])
def test_a_mix_that_is_all_there_is_stays(tmp_path, channels):
    path = recorder_file(tmp_path / "x.wav", channels, ["MixL", "MixR", "Boom"][: len(channels)])
    assert len(opened(path).names) == len(channels)


def test_a_mix_in_a_file_of_its_own_gives_way_only_to_its_own_tracks(tmp_path):
    mix = recorder_file(tmp_path / "T_LR.wav", [A + B, A - B], ["TrL", "TrR"], before=bext(160_000))
    track = recorder_file(tmp_path / "T_1.wav", [A], ["Boom"], before=bext(160_000))
    other = recorder_file(tmp_path / "U_1.wav", [C], ["Boom"], before=bext(999_000))
    (recording,) = open_files([mix, track])
    assert (recording.names, recording.stamp_s) == (["T_1"], 10) and "T_LR.wav" in recording.warnings[0]
    assert len(open_files([mix, other])) == 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "latin-1"])
def test_ixml_as_recorders_write_it(tmp_path, encoding):
    xml = """<?xml version="1.0"?><BWFXML><NOTE>Q & A</NOTE><TRACK_LIST>
        <TRACK><CHANNEL_INDEX>1</CHANNEL_INDEX><INTERLEAVE_INDEX>3</INTERLEAVE_INDEX>
            <NAME> Zoë &amp; R&B </NAME></TRACK>
        <TRACK><INTERLEAVE_INDEX>1</INTERLEAVE_INDEX><NAME>Out</NAME><FUNCTION>L-MIX</FUNCTION></TRACK>
        <TRACK><INTERLEAVE_INDEX>2</INTERLEAVE_INDEX><NAME><![CDATA[<b>]]></NAME></TRACK>
        <TRACK><INTERLEAVE_INDEX>9</INTERLEAVE_INDEX><NAME>not in this file</NAME></TRACK></TRACK_LIST></BWFXML>"""
    after = bext(2**32 + RATE) + chunk(b"iXML", xml.encode(encoding) + bytes(3))
    recording = opened(recorder_file(tmp_path / "x.wav", [A[:999], B[:999], C[:999]], subtype="PCM_24", after=after))
    assert (recording.labels, recording.stamp_s) == (["<b>", "Zoë & R&B"], 2**32 / RATE + 1)


LATE = np.arange(len(A)) > 5 * RATE


@pytest.mark.parametrize("subtype", ["PCM_16", "FLOAT"])
@pytest.mark.parametrize(
    ("channels", "kept"),
    [
        ([A, A], [0]),
        ([A, B, -0.5 * A], [0, 1]),
        ([A * LATE, A * LATE, B], [0, 2]),
        ([0.5 * (A + B), A, B, C], [1, 2, 3]),
        ([0.7 * A + 0.2 * B, 0.2 * A + 0.7 * B, A, B], [2, 3]),
        ([A + B, A + B, A, B], [2, 3]),
        ([A, np.where(LATE, B, A)], [0, 1]),
        ([A, A + noise(len(A), 0.02 * A.std())], [0, 1]),
        ([A, np.roll(A, 1)], [0, 1]),
        ([A, 0 * A, 0 * A], [0, 1, 2]),
        ([0 * A, 0 * A], [0, 1]),
    ],
    ids=[
        "dual mono", "a safety track", "a late copy", "a mix", "a panned mix", "a mix twice",
        "the same only at first", "side by side", "a sample apart", "dead channels", "silence",
    ],
)  # fmt: skip
def test_copies_and_sums_are_found_by_their_samples(tmp_path, channels, kept, subtype):
    recording = opened(recorder_file(tmp_path / "x.wav", channels, subtype=subtype))
    assert recording.names == [f"x:{i}" for i in kept]
    assert len(recording.warnings) == (len(channels) - len(kept)) * (len(channels) > 2)  # equal sides need no word
    assert recording.labels is None and next(recording.chunks(10)).shape == (10, len(kept))


def test_a_slate_tone_on_every_track_makes_no_copies(tmp_path):
    tone = 0.3 * np.sin(np.arange(len(A))) * ~LATE
    path = recorder_file(tmp_path / "x.wav", [tone + noise(len(A), 2e-5, k) * LATE for k in (0, 1)], subtype="PCM_24")
    assert len(opened(path).names) == 2


@pytest.mark.parametrize("suffix", ["m4a", "mp3", "opus", "ogg", "ac3"])
def test_a_lossy_file_with_one_microphone_on_both_sides(tmp_path, suffix):
    for channels, count in (([A, A], 1), ([A, B], 2)):
        ffmpeg("-i", recorder_file(tmp_path / "x.wav", channels), "-ar", 48000, tmp_path / f"x.{suffix}")
        assert len(opened(tmp_path / f"x.{suffix}").names) == count


@pytest.mark.parametrize(
    ("name", "labels", "channels", "stamp_s"),
    [
        ("sounddevices_A101_3.WAV", ["MKH516 A", "Boom"], 2, 2191661476 / 48000),
        ("protools_PT_A101_4.A1.wav", ["MKH516 A", "Boom"], 2, 2191709524 / 48000),
        ("sounddevices_A101_1_2.WAV", ["Boom"], 1, 2190940753 / 48000),
        ("metacorder_Sr001-2C-01_01.WAV", ["Boom"], 1, 2354414956 / 48000),
        ("zoom_F8_Scene_1_2AG-T001_Tr1.WAV", ["BOOM"], 1, 22 * 3600 + 40 * 60 + 10),
        ("cue_chunks_STE-000.wav", None, 2, 17 * 3600 + 54 * 60 + 35),
        ("nuendo_5.1.wav", None, 6, 3600),
        ("sound_grinder_pro_new_camera_bumb_1.wav", None, 1, None),
    ],
)
def test_real_recorders(data, name, labels, channels, stamp_s):
    recording = opened(data / "formats" / "wavinfo" / name)
    assert (recording.labels, len(recording.names), recording.stamp_s) == (labels, channels, stamp_s)
