"""What phones and recorders do to sound: WebRTC's suppression and gain control, a gate, and FFmpeg's codecs."""

import io

import numpy as np
import soxr

from ..common.audio_io.mix_formats import encoded
from ..common.extras import require
from ..common.grid import SAMPLE_RATE
from .scene import UNHEARD_DB, Gate, Processing

_WORKING_PEAK = 0.35
"""Devices work in 16 bits, at a level that suits them, whatever gain the scene gives them afterwards."""
_TEN_MS = SAMPLE_RATE // 100
_CODECS: dict[str, tuple[str, str, dict[str, str]]] = {
    # container, encoder, and the settings that spare a phone's processor
    "opus": ("ogg", "libopus", {"compression_level": "5"}),
    "aac": ("mp4", "aac", {"aac_coder": "fast"}),
    "mp3": ("mp3", "libmp3lame", {}),
}


def processed(signal: np.ndarray, processing: Processing) -> np.ndarray:
    """One microphone's signal as its device hands it on, with the same length and about the same level."""
    if processing == Processing():
        return signal
    signal = np.nan_to_num(signal)
    scale = np.float32(max(float(np.abs(signal).max()), 1e-30) / _WORKING_PEAK)
    signal = signal / scale
    if processing.suppression or processing.gain_control:
        signal = _through_webrtc(signal, processing.suppression, processing.gain_control)
    if processing.gate is not None:
        signal = _gated(signal, processing.gate)
    if processing.codec is not None:
        signal = _through_codec(signal, processing.codec, processing.kbit_per_second)
    return signal * min(scale, scale * _WORKING_PEAK / max(float(np.abs(signal).max()), 1e-30))


def _through_webrtc(signal: np.ndarray, suppression: int, gain_control: bool) -> np.ndarray:
    """Suppression delays the sound by about 6 ms, as it does in a real device."""
    require("webrtc_noise_gain", "devices")
    from webrtc_noise_gain import AudioProcessor

    processor = AudioProcessor(3 if gain_control else 0, suppression)  # it aims at 3 dB under full scale
    pieces = np.rint(np.pad(signal, (0, -len(signal) % _TEN_MS)) * 32767).astype("<i2").reshape(-1, _TEN_MS)
    data = b"".join(processor.Process10ms(piece.tobytes()).audio for piece in pieces)
    return np.frombuffer(data, "<i2")[: len(signal)] / np.float32(32767)


def _moving_mean(values: np.ndarray, length: int) -> np.ndarray:
    """Over the last `length` values, at least one."""
    sums = np.cumsum(values, dtype=float)
    length = max(length, 1)
    return (sums - np.pad(sums, (length, 0))[: len(sums)]) / length


def _gated(signal: np.ndarray, gate: Gate) -> np.ndarray:
    """The threshold lies between the signal's floor and its loud passages, as its owner would set it."""
    power = _moving_mean(signal * signal, 2 * _TEN_MS)
    floor, loud = np.quantile(power[2 * _TEN_MS :: _TEN_MS], [0.05, 0.98])
    floor = max(floor, 1e-6 * loud)
    over = power > floor ** (1 - gate.threshold) * loud**gate.threshold
    is_open = _moving_mean(over, round(gate.hold_s * SAMPLE_RATE)) > 0
    opening = _moving_mean(is_open, round(min(gate.fade_s, 0.005) * SAMPLE_RATE))
    gain = np.maximum(opening, _moving_mean(is_open, round(gate.fade_s * SAMPLE_RATE)))
    shut = 10 ** (gate.depth_db / 20) if gate.depth_db > UNHEARD_DB else 0.0
    return signal * np.maximum(gain, shut).astype(np.float32)


def _through_codec(signal: np.ndarray, codec: str, kbit_per_second: int) -> np.ndarray:
    """Through a container, which notes the encoder's delay, so that the decoder takes it out."""
    import av

    container, encoder, options = _CODECS[codec]
    frame = av.AudioFrame.from_ndarray(signal[None].astype(np.float32), format="flt", layout="mono")
    frame.sample_rate, frame.pts = SAMPLE_RATE, 0
    file = io.BytesIO()
    with av.open(file, "w", container) as output:
        stream = output.add_stream(encoder, SAMPLE_RATE, options, layout="mono", bit_rate=1000 * kbit_per_second)
        assert isinstance(stream, av.AudioStream)
        output.mux([*encoded(stream, frame), *encoded(stream, None)])
    file.seek(0)
    with av.open(file, "r", container) as source:
        frames = list(source.decode(audio=0))
    decoded = np.concatenate([frame.to_ndarray()[0] for frame in frames])
    if frames[0].sample_rate != SAMPLE_RATE:
        decoded = soxr.resample(decoded, frames[0].sample_rate, SAMPLE_RATE)
    return np.pad(decoded, (0, max(len(signal) - len(decoded), 0)))[: len(signal)]
