"""The ways in which a microphone breaks."""

from collections.abc import Callable

import numpy as np

from ..common.grid import SAMPLE_RATE
from .scene import Breakage, FaultKind


def apply_fault(signal: np.ndarray, fault: Breakage, rms: float, rng: np.random.Generator) -> None:
    """Break `signal` in place, from the start of the fault to the end. `rms` is the microphone's usual level."""
    broken = signal[round(fault.start_s * SAMPLE_RATE) :]
    if len(broken):
        _FAULTS[fault.kind](broken, rms, fault.severity, rng)


def _event_starts(samples: int, mean_gap_s: float, rng: np.random.Generator) -> np.ndarray:
    gaps = rng.uniform(0.3, 1.7, int(samples / SAMPLE_RATE / mean_gap_s / 0.3) + 1) * mean_gap_s
    starts = ((np.cumsum(gaps) - gaps[0]) * SAMPLE_RATE).astype(int)
    return starts[starts < samples]


def _dead(signal: np.ndarray, rms: float, severity: float, rng: np.random.Generator) -> None:
    """The capsule is gone. The amplifier still hisses, unless the fault is severe."""
    signal[:] = 0 if severity >= 0.5 else rng.standard_normal(len(signal)) * rms * 10 ** (-0.5 - 5 * severity)


def _dropouts(signal: np.ndarray, rms: float, severity: float, rng: np.random.Generator) -> None:
    for start in _event_starts(len(signal), 2.0 - 1.5 * severity, rng):
        signal[start : start + int(rng.uniform(0.02, 0.1 + 0.2 * severity) * SAMPLE_RATE)] = 0


def _hum(signal: np.ndarray, rms: float, severity: float, rng: np.random.Generator) -> None:
    """From 5 dB under the signal to 15 dB over it."""
    add_hum(signal, rms * 10 ** (severity - 0.25), rng)


def add_hum(signal: np.ndarray, rms: float, rng: np.random.Generator) -> None:
    """Mains and its harmonics, at this level."""
    phase = 2 * np.pi * (rng.choice([50, 60]) + rng.uniform(-0.1, 0.1)) / SAMPLE_RATE * np.arange(len(signal))
    fall, step = rng.uniform(0, 1.5), rng.choice([1, 2])
    hum = np.zeros_like(signal)
    for harmonic in range(1, int(rng.integers(2, 20)), step):
        angle = (harmonic * phase + rng.uniform(0, 2 * np.pi)) % (2 * np.pi)
        hum += np.sin(angle.astype(np.float32)) * (rng.uniform(0.4, 1) / harmonic**fall)
    signal += hum * (rms / max(float(hum.std()), 1e-9))


def _knocks(signal: np.ndarray, rms: float, severity: float, rng: np.random.Generator) -> None:
    """Thumps on the housing: a damped resonance and a click, peaking 15 to 35 dB over the signal."""
    time_s = np.arange(SAMPLE_RATE // 4) / SAMPLE_RATE
    pitch_hz, decay_s = 50 * 10 ** rng.uniform(0, 1), 0.004 * 10 ** rng.uniform(0, 1)
    click, click_s = rng.uniform(0, 1) ** 2, decay_s * rng.uniform(0.1, 1)
    for start in _event_starts(len(signal), 2.0 - 1.5 * severity, rng):
        knock = np.sin(2 * np.pi * pitch_hz * time_s) * np.exp(-time_s / decay_s) * (1 - click)
        knock += click * rng.standard_normal(len(time_s)) * np.exp(-time_s / click_s)
        knock *= rms * 10 ** (0.75 + severity) * rng.uniform(0.7, 1.3) / np.abs(knock).max()
        signal[start : start + len(knock)] += knock[: len(signal) - start]


def _clipping(signal: np.ndarray, rms: float, severity: float, rng: np.random.Generator) -> None:
    ceiling = rms * 2.0 * 10**-severity
    np.clip(signal, -ceiling, ceiling, out=signal)


def _nan(signal: np.ndarray, rms: float, severity: float, rng: np.random.Generator) -> None:
    signal[0] = np.nan


_FAULTS: dict[FaultKind, Callable[[np.ndarray, float, float, np.random.Generator], None]] = {
    "dead": _dead,
    "dropouts": _dropouts,
    "hum": _hum,
    "knocks": _knocks,
    "clipping": _clipping,
    "nan": _nan,
}
