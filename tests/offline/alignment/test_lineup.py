import numpy as np
import pytest
import soxr
from scipy.signal import oaconvolve

from builders import RATE, noise, small_room, speech
from micscout.offline import rank
from micscout.offline.alignment.lineup import line_up
from micscout.offline.recording import Recording

LOW_RATE = 8000


def long_talk(seconds, seed=0):
    """Snippets in a random order, so that no stretch comes twice."""
    source, rng = soxr.resample(speech(60), RATE, LOW_RATE), np.random.default_rng(seed)
    return np.concatenate(
        [source[start : start + 4000] for start in rng.integers(len(source) - 4000, size=2 * seconds)]
    )


def heard(sound, start_s, end_s, ppm=0.0, seed=0):
    """What a recorder in a reverberant, noisy room keeps."""
    response = noise(2000, 0.03, seed) * np.exp(-np.arange(2000) / 400).astype(np.float32)
    response[0] = 1
    signal = oaconvolve(sound[round(start_s * LOW_RATE) : round(end_s * LOW_RATE)], response)
    signal = soxr.resample(signal, LOW_RATE, LOW_RATE * (1 + ppm * 1e-6), quality="QQ") if ppm else signal
    return Recording.from_array((signal + noise(len(signal), 0.01, seed + 50))[:, None], LOW_RATE, [f"take{seed}"])


def lined_up(*recordings):
    return line_up(recordings)


def test_offsets_of_minutes_either_way():
    talk = long_talk(700)
    starts_s = [200.0, 0.0, 473.217, 199.95]
    placements, start_s = lined_up(*(heard(talk, s, s + 400 - 50 * i, seed=i) for i, s in enumerate(starts_s)))
    assert [p.offset_s for p in placements] == pytest.approx([200 - s for s in starts_s], abs=0.01)
    assert start_s == pytest.approx(-200, abs=0.1)


def test_200_ppm_are_followed_over_two_hours_although_the_first_file_is_short():
    talk = long_talk(7200)
    recordings = [heard(talk, 0, 600), heard(talk, 95.5, 7200, 200, 1), heard(talk, 31, 7000, -200, 2)]
    placements, _ = lined_up(*recordings)
    assert [p.drift_ppm for p in placements] == pytest.approx([0, 200, -200], abs=3)
    assert [p.offset_s for p in placements] == pytest.approx([0, -95.5 * 1.0002, -31 * 0.9998], abs=0.01)
    for grid_s in (200, 3000, 6900):
        fast, slow = (r.own_s(grid_s) for r in recordings[1:])
        assert fast / 1.0002 + 95.5 == pytest.approx(slow / 0.9998 + 31, abs=0.005)


@pytest.mark.parametrize("claps_s", [[31.0], [30.0, 30.8, 31.9]])
def test_claps_are_enough(claps_s):
    sound = np.zeros(90 * LOW_RATE, np.float32)
    for at_s in claps_s:
        sound[round(at_s * LOW_RATE) :][:200] = noise(200, 0.8) * np.exp(-np.arange(200) / 40)
    placements, _ = lined_up(heard(sound, 0, 90), heard(sound, 22.345, 70, seed=1))
    assert placements[1].related and placements[1].offset_s == pytest.approx(-22.345, abs=0.01)


@pytest.mark.parametrize("position", [0, 2])
def test_a_file_of_other_speech_shares_no_sound(position):
    talk = soxr.resample(speech(60), RATE, LOW_RATE)
    recordings = [heard(talk, 0, 30), heard(talk, 4, 30, seed=1)]
    recordings.insert(position, heard(talk, 31, 60, seed=2))
    placements, _ = lined_up(*recordings)
    assert [p.related for p in placements] == [i != position for i in range(3)]
    assert "shares no sound" in recordings[position].warnings[0]
    assert min(p.offset_s for p in placements) == pytest.approx(-4, abs=0.01)


def test_lined_up_files_rank_as_they_would_have_together():
    audio = small_room(40).audio
    starts = [3 * RATE, 0, 7 * RATE + 123, 5000]
    late, together = rank([audio[start:, i] for i, start in enumerate(starts)], RATE), rank(list(audio.T), RATE)
    assert late.time_s[0] == pytest.approx(-3 + 0.16, abs=0.2)
    found, expected = ({m.name: m.utility for m in result.microphones} for result in (late, together))
    assert late.best == "0" and found == pytest.approx(expected, abs=0.03)
