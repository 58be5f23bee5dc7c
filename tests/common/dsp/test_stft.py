import numpy as np
import pytest
from scipy.signal import stft as scipy_stft

from builders import noise
from micscout.common.dsp.stft import Stft, frame_spectra, hann, split_frames


@pytest.mark.parametrize("rate", [8000, 44_100, 48_000])
def test_spectra_give_the_audio_back_without_its_offset(rate):
    stft, time = Stft(rate), np.arange(rate) / rate
    signal = np.float32(np.sin(2 * np.pi * 440 * time) + np.sin(2 * np.pi * 0.45 * rate * time))
    back = stft.synthesise(stft.analyse(signal + 0.5, np.arange(50) * stft.hop)).ravel()
    whole = slice(2 * stft.hop, 50 * stft.hop)
    assert np.abs(back[whole] - signal[whole]).max() < 1e-3


@pytest.mark.parametrize("size", [None, 512])
def test_the_parts_give_scipys_spectra(size):
    signal, window = noise(4000, 1.0), hann(256)
    ours = frame_spectra(split_frames(signal, 256, 100), window, size)
    theirs = scipy_stft(signal, window="hann", nperseg=256, noverlap=156, nfft=size, boundary=None, padded=False)[2]
    assert ours.dtype == np.complex64 and ours * (size or 256) / window.sum() == pytest.approx(theirs.T, abs=1e-6)
