import numpy as np
from nara_wpe.wpe import wpe_v0

from builders import RATE, small_room
from micscout.common.dsp.stft import Stft, power
from micscout.common.dsp.wpe import delayed_taps, wpe_step


def test_dereverberation_agrees_with_nara_wpe():
    stft, frames = Stft(RATE), np.arange(480)
    heard = np.stack([stft.analyse(signal, frames * stft.hop)[:, 20:200:15].T for signal in small_room().audio.T], 1)
    ours = heard = heard / np.sqrt(power(heard).mean())
    for _ in range(2):
        ours = wpe_step(heard, delayed_taps(heard, frames, 6, 2), 1 / power(ours).mean(axis=1))
    theirs = wpe_v0(heard.astype(complex), taps=6, delay=2, iterations=2)
    assert power(ours - theirs).sum() < 1e-3 * power(heard - theirs).sum()
