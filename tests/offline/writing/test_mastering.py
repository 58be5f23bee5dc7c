import numpy as np
import pyloudnorm
import pytest
from scipy.signal import resample_poly

from builders import RATE, speech
from micscout.offline.writing.mastering import Master


@pytest.mark.parametrize(("rate", "lufs"), [(8000, -23), (44_100, -16), (48_000, -14)])
def test_loudness_and_peaks_agree_with_an_independent_meter(rate, lufs):
    talk = np.r_[speech(20), np.zeros(5 * RATE), 0.4 * speech(20)]
    talk[[5000, 20 * RATE - 1, -1]] = 8 * np.abs(talk).max()  # knocks, one of them where two blocks meet
    signal = resample_poly(talk, rate, RATE)
    with Master(rate) as master:
        master.take(np.array_split(signal, 7))
        assert master.lufs() == pytest.approx(pyloudnorm.Meter(rate).integrated_loudness(signal), abs=0.2)
        assert master.settle(lufs, -1.6) == pytest.approx(lufs, abs=0.1)
        out = np.concatenate(list(master.blocks()))
    assert len(out) == len(signal) and pyloudnorm.Meter(rate).integrated_loudness(out) == pytest.approx(lufs, abs=0.3)
    assert -2 < 20 * np.log10(np.abs(resample_poly(out, 8, 1)).max()) < -1
