import numpy as np
import pytest

from builders import noise
from recorders import LOW_RATE, heard, kept, placed, recording, talk


def parts(names, edges_s=(0, 9, 15), **more):
    """One take, split in a stretch of plain noise, where the sound cannot tell what follows what."""
    signal = talk()[: 24 * LOW_RATE].copy()
    for edge_s in edges_s:
        signal[max(round((edge_s - 0.3) * LOW_RATE), 0) : round((edge_s + 0.3) * LOW_RATE)] = 0
    signal += noise(len(signal), 0.002)
    return [
        recording(kept(signal, *edges_s[i : i + 2]), name, **{key: values[i] for key, values in more.items()})
        for i, name in enumerate(names)
    ]


@pytest.mark.parametrize(
    "names",
    [
        ("ZOOM0001_Tr1-0001.wav", "ZOOM0001_Tr1-0002.wav"),
        ("talk part 9.flac", "talk part 10.flac"),
        ("take.wav", "take-0001.wav"),
        ("GH010042.MP4", "GH020042.MP4"),
    ],
)
def test_parts_follow_by_their_numbers(names):
    found = placed(*parts(names)[::-1])
    assert found[1].offset_s == 9 and all(p.related and p.sure for p in found)


@pytest.mark.parametrize("end_s", [15, 18])
def test_a_count_of_takes_is_only_a_guess(end_s):
    found = placed(*parts(("ZOOM0001.wav", "ZOOM0002.wav"), (0, 9, end_s)))
    assert found[1].offset_s == -9 and not found[1].sure and found[1].findings[0].code == "by-name"


@pytest.mark.parametrize(
    "names", [("mic1.wav", "mic2.wav"), ("track001.wav", "track002.wav"), ("a/001.wav", "b/002.wav")]
)
def test_numbered_microphones_are_no_parts(names):
    assert not any(p.related for p in placed(*parts(names)))


@pytest.mark.parametrize(
    ("stamps_s", "follow"), [((500.0, 509.0), True), ((86_395.0, 4.0), True), ((500.0, 700.0), False)]
)
def test_parts_follow_by_the_recorders_time(stamps_s, follow):
    found = placed(*parts(("b", "a"), stamp_s=stamps_s))[1]
    assert (found.related, found.offset_s) == (follow, -9 * follow)


def test_parts_follow_by_a_waveform_that_runs_on():
    loudest = 8 * LOW_RATE + int(np.abs(talk()[8 * LOW_RATE : 10 * LOW_RATE]).argmax())
    early, late = np.split(talk()[: 18 * LOW_RATE], [loudest])
    assert placed(recording(late, "x"), recording(early, "y"))[1].offset_s == pytest.approx(
        loudest / LOW_RATE, abs=1e-5
    )
    assert not placed(recording(late[777:], "x"), recording(early, "y"))[1].related


def test_both_tracks_of_a_split_take_follow():
    tracks = [heard(talk(), 0, 24, seed=seed).array[:, 0] for seed in (0, 1)]
    takes = [
        recording(kept(track, 12 * part, 12 * part + 12), f"ZOOM0001_Tr{number}-000{part + 1}.wav")
        for number, track in enumerate(tracks, 1)
        for part in (0, 1)
    ]
    found = placed(*takes)
    assert [p.offset_s for p in found] == pytest.approx([0, -12, 0, -12], abs=0.001) and all(p.sure for p in found)


@pytest.mark.parametrize(("callers", "hiss", "shorter_s"), [(2, 0, 0), (3, 1e-4, 0), (2, 1e-4, 3)])
def test_the_tracks_of_a_call_stay_where_they_start(callers, hiss, shorter_s):
    turn = np.arange(30 * LOW_RATE) // (3 * LOW_RATE) % callers
    tracks = [talk()[: len(turn)] * (turn == who) + noise(len(turn), hiss, who) for who in range(callers)]
    tracks[-1] = kept(tracks[-1], 0, 30 - shorter_s)
    found = placed(*(recording(track, f"call-00{who}.wav") for who, track in enumerate(tracks)))
    assert [(p.offset_s, p.related) for p in found] == [(0, True)] * callers
    assert [own.code for p in found for own in p.findings] == ["guess"] * bool(shorter_s)
