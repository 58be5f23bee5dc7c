"""The treble of a mix does not come and go with the microphone."""

from functools import cache

import numpy as np
import soundfile
from scipy.signal import butter, resample_poly, sosfilt, welch

from builders import conversation_scene, noise, simulated
from micscout.offline import mix

FULL = 48_000
TURNS = [[[1, 4], [8, 11], [15, 18]], [[4.5, 7.5], [11.5, 14.5], [18.5, 21]]]


def with_treble(signal, treble_db, seed):
    """The speech is 16 kHz, so its upper octave is mirrored to 8 to 12 kHz."""
    wide = resample_poly(signal, 3, 1)
    upper = sosfilt(butter(8, 4000, "high", fs=FULL, output="sos"), wide) * np.cos(2 * np.pi / 3 * np.arange(len(wide)))
    mirrored = sosfilt(butter(8, 12_500, fs=FULL, output="sos"), upper)
    return np.float32(wide + 10 ** (treble_db / 20) * mirrored + noise(len(wide), 1e-6, seed))


@cache
def lapels():
    scene = conversation_scene(TURNS, 21)
    return simulated(scene.model_copy(update={"noise": (scene.noise[0].model_copy(update={"snr_db": 60}),)})).audio.T


def treble_db(signal, turns):
    hz, powers = welch(np.concatenate([signal[round(a * FULL) : round(b * FULL)] for a, b in turns]), FULL)
    return 10 * np.log10(powers[(hz > 9000) & (hz < 12_000)].sum() / powers[(hz > 300) & (hz < 3000)].sum())


def mixed(tmp_path, signals):
    result = mix(signals, tmp_path / "mix.wav", FULL, align="none", combine=1, loudness=-28)
    return soundfile.read(result.path)[0], result


def test_a_dull_device_gets_the_treble_of_the_other(tmp_path):
    full = [with_treble(signal, 0, k) for k, signal in enumerate(lapels()[:2])]
    out, result = mixed(tmp_path, [full[0], with_treble(lapels()[1], -15, 1)])
    assert {turn.label for turn in result.turns} == {"0", "1"}
    assert all(abs(treble_db(out, turns) - treble_db(own, turns)) < 3 for own, turns in zip(full, TURNS, strict=True))


def test_the_hiss_does_not_come_and_go_instead(tmp_path):
    hiss = [noise(3 * len(lapels()[0]), 2e-4, 5 + k) for k in (0, 1)]
    out, _ = mixed(tmp_path, [with_treble(lapels()[k], -15 * k, k) + hiss[k] for k in (0, 1)])
    treble = sosfilt(butter(8, (9000, 12_000), "band", fs=FULL, output="sos"), out)
    frames = [np.concatenate([treble[round(a * FULL) : round(b * FULL)] for a, b in own]) for own in TURNS]
    floors_db, peaks_db = np.transpose(
        [np.quantile(20 * np.log10(f.reshape(-1, 960).std(axis=1)), [0.1, 0.98]) for f in frames]
    )
    assert np.ptp(floors_db) < 4 and peaks_db.min() > floors_db.max() + 15


def test_a_device_that_has_only_hiss_up_there_is_not_lifted(tmp_path):
    narrow = sosfilt(butter(16, 7000, fs=FULL, output="sos"), with_treble(lapels()[1], -200, 1))
    dull = np.float32(narrow) + noise(3 * len(lapels()[1]), 1e-4, 2)
    out, _ = mixed(tmp_path, [with_treble(lapels()[0], 0, 0), dull])
    assert treble_db(out, TURNS[1]) < treble_db(dull, TURNS[1]) + 2


def test_of_two_equal_microphones_the_one_with_the_full_band_is_chosen(tmp_path):
    for bright in (0, 1):
        room = [lapels()[2] + noise(len(lapels()[2]), 1e-4, k) for k in (0, 1)]
        _, result = mixed(tmp_path, [with_treble(room[k], -15 * (k != bright), k) for k in (0, 1)])
        assert {turn.label for turn in result.turns} == {str(bright)}
