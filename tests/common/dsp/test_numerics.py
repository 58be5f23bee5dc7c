"""The parts of `mix`, against independent implementations and closed forms."""

import itertools

import numpy as np
import pyloudnorm
import pytest
from nara_wpe.wpe import wpe_v0
from scipy.signal import resample_poly

from builders import RATE, noise, small_room, speech
from micscout.common.dsp.mvdr import beamformed
from micscout.common.dsp.stft import Framing, power
from micscout.common.dsp.wpe import dereverberated, history
from micscout.mixing.turns import CELL_S, covered, leaders, plan
from micscout.offline.writing.mastering import Master


def complex_noise(*shape, seed=0):
    return noise(2 * np.prod(shape), seed=seed).view(np.complex64).reshape(shape)


@pytest.mark.parametrize("rate", [8000, 44_100, 48_000])
def test_spectra_give_the_audio_back_without_its_offset(rate):
    framing, time = Framing(rate), np.arange(rate) / rate
    signal = np.float32(np.sin(2 * np.pi * 440 * time) + np.sin(2 * np.pi * 0.45 * rate * time))
    back = framing.synthesise(framing.analyse(signal + 0.5, np.arange(50) * framing.hop)).ravel()
    whole = slice(2 * framing.hop, 50 * framing.hop)
    assert np.abs(back[whole] - signal[whole]).max() < 1e-3


def test_dereverberation_agrees_with_nara_wpe():
    framing, frames = Framing(RATE), np.arange(480)
    heard = np.stack(
        [framing.analyse(signal, frames * framing.hop)[:, 20:200:15].T for signal in small_room().audio.T], 1
    )
    ours = heard = heard / np.sqrt(power(heard).mean())
    for _ in range(2):
        ours = dereverberated(heard, history(heard, frames, 6, 2), 1 / power(ours).mean(axis=1))
    theirs = wpe_v0(heard.astype(complex), taps=6, delay=2, iterations=2)
    assert power(ours - theirs).sum() < 1e-3 * power(heard - theirs).sum()


def test_the_beamformer_keeps_the_talker_and_gains_as_much_as_theory_says():
    path, voice = np.exp(1j * noise(4, 2.0)).astype(np.complex64), complex_noise(3, 1, 8000) * (np.arange(8000) % 2)
    hiss = 0.05 * complex_noise(3, 4, 8000, seed=1)
    talks = np.tile(np.arange(8000) % 2 == 1, (3, 1))
    error = beamformed(voice * path[:, None] + hiss, talks, ~talks) - voice[:, 0] * path[0]
    assert power(error).mean() / power(hiss).mean() == pytest.approx(1 / 4, rel=0.1)


def test_the_leaders_are_the_cheapest_path():
    utility = np.random.default_rng(3).random((7, 3))
    behind = 1 - utility / utility.max(axis=1, keepdims=True)
    paths = np.array(list(itertools.product(range(3), repeat=7)))
    costs = behind[np.arange(7), paths].sum(axis=1) + 0.3 * (np.diff(paths) != 0).sum(axis=1)
    assert leaders(utility, np.ones(7, bool), np.ones((7, 3), bool)).tolist() == paths[costs.argmin()].tolist()


def test_a_flickering_second_name_is_one_turn_and_a_stray_one_is_none():
    named, everywhere = np.zeros((60, 3), bool), np.ones((60, 3), bool)
    named[:, 0], named[10:31:2, 1], named[45, 2] = True, True, True
    made = plan(np.tile([0.8, 0.5, 0.4], (60, 1)), named, everywhere[:, 0], ~everywhere, everywhere)
    assert made.turns() == [(0, 0, 60 * CELL_S), (1, 10 * CELL_S, 31 * CELL_S)]


def test_only_what_lies_wholly_in_a_span_is_covered():
    found = covered(np.array([[1.0, 3.0], [3.1, 5.0]]), np.arange(0, 6, 0.5), 1.0)
    assert np.arange(0, 6, 0.5)[found].tolist() == [1, 1.5, 2, 3.5, 4]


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
