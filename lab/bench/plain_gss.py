"""Guided source separation as it is usually written, as a yardstick: `nara_wpe`, a cACGMM a bin at a time, and MVDR."""

import numpy as np

_SIZE, _HOP = 1024, 256
_ITERATIONS, _MASK_FLOOR = 8, 0.3


def _cacgmm(spectra: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """From `(frames, microphones)` of one bin to `(classes, frames)`."""
    z, count = spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-20), spectra.shape[1]
    posteriors, forms = allowed / allowed.sum(axis=0), np.ones(allowed.shape)
    for _ in range(_ITERATIONS):
        shapes = (z.T * (posteriors / forms)[:, None]) @ z.conj() * (count / posteriors.sum(axis=1))[:, None, None]
        shapes += 1e-10 * np.eye(count)
        forms = ((z.conj() @ np.linalg.inv(shapes)) * z).sum(axis=2).real.clip(1e-10)
        logs = -np.linalg.slogdet(shapes)[1][:, None] - count * np.log(forms)
        posteriors = posteriors.mean(axis=1, keepdims=True) * allowed * np.exp(logs - logs.max(axis=0)) + 1e-30
        posteriors /= posteriors.sum(axis=0)
    return posteriors


def plain_gss(audio: np.ndarray, talking: np.ndarray) -> np.ndarray:
    """From `(samples, microphones)` at 16 kHz and the true `(blocks, talkers)` to `(talkers, samples)`."""
    from nara_wpe.utils import istft, stft
    from nara_wpe.wpe import wpe_v8

    spectra = wpe_v8(stft(audio.T, _SIZE, _HOP).transpose(2, 0, 1), taps=10, delay=2, iterations=3)
    blocks = np.linspace(0, len(talking) - 1, spectra.shape[2]).astype(int)
    allowed, out = np.vstack([talking[blocks].T, np.ones(len(blocks))]), []
    for y in spectra:
        masks = _cacgmm(y.T, allowed)[:-1, None]
        speech, noise = ((y * weights) @ y.conj().T + 1e-10 * np.eye(len(y)) for weights in (masks, 1 - masks))
        ratios = np.linalg.solve(noise, speech)
        out.append((ratios[..., 0] / np.einsum("kii->k", ratios)[:, None]).conj() @ y * masks[:, 0].clip(_MASK_FLOOR))
    return istft(np.transpose(out, (1, 2, 0)), _SIZE, _HOP)
