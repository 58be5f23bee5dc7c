"""Live capture from a sound card, which may overrun, be unplugged, and come back."""

import logging
import re
import threading
from collections import deque
from typing import Any

import numpy as np

from ...common.clock import Clock
from ...common.errors import MicscoutError
from ...common.grid import HOP_S
from .base import BACKLOG_S, Chunk
from .channels import ChannelPicker
from .devices import choose, formats, input_devices, portaudio

log = logging.getLogger(__name__)

_GONE_AFTER_S = 1.0
_STARTS_WITHIN_S = 3.0
_REOPEN_EVERY_S = 0.5


class _Stream:
    """One opening of the device."""

    def __init__(self, library: Any, wanted: str, channel: int | None, clock: Clock) -> None:
        device = choose(input_devices(library), wanted)
        self.name, self._clock = device.name, clock
        self.queue: deque[tuple[np.ndarray, int, float, bool]] = deque(maxlen=round(BACKLOG_S / HOP_S))
        self._count = 0
        self.expected_by = clock.monotonic() + _STARTS_WITHIN_S
        self.origin_s: float | None = None
        refusal = None
        for self.rate, channels in formats(device, channel):
            try:
                self.stream = library.InputStream(
                    device=device.number,
                    samplerate=self.rate,
                    channels=channels,
                    dtype="float32",
                    blocksize=round(self.rate * HOP_S),
                    callback=self._on_audio,
                )
                self.stream.start()
            except library.PortAudioError as error:
                refusal = error
            else:
                self.picker = ChannelPicker(channels, channel, device.name)
                log.info("listening to '%s' at %d Hz, %d channel(s)", device.name, self.rate, channels)
                return
        raise MicscoutError(f"cannot open '{device.name}' at any rate or channel count; is it in use? ({refusal})")

    def _on_audio(self, samples: np.ndarray, count: int, times: object, status: Any) -> None:
        """Runs in PortAudio's thread. Its own time stamps are not used: some back ends give 0."""
        self.queue.append((samples.copy(), self._count, self._clock.monotonic(), status.input_overflow))
        self._count += count


class DeviceSource:
    ended = False

    def __init__(
        self, wanted: str, channel: int | None = None, clock: Clock | None = None, library: Any = None
    ) -> None:
        self._library, self._channel, self._clock = library or portaudio(), channel, clock or Clock()
        self._stream: _Stream | None = _Stream(self._library, wanted, channel, self._clock)
        # Numbers change when a device returns, also the card's number in its ALSA name.
        self._wanted = re.sub(r" \(hw:\d+,\d+\)$", "", self._stream.name) if wanted.isdecimal() else wanted
        self._closed = threading.Event()
        self._end_s = self._end_at = 0.0

    def read(self) -> list[Chunk]:
        stream = self._stream
        if stream is None:
            return []
        chunks = []
        while stream.queue:
            samples, count, at, overflow = stream.queue.popleft()
            length_s = len(samples) / stream.rate
            if overflow or stream.origin_s is None:
                # Nothing says how much was lost, so the clock does.
                missed_s = max(at - self._end_at - length_s, 0.001) if self._end_at else 0
                stream.origin_s = self._end_s + missed_s - count / stream.rate
            chunks.append(Chunk(stream.picker(samples), stream.rate, stream.origin_s + count / stream.rate, at))
            self._end_s, self._end_at = chunks[-1].position_s + length_s, at
            stream.expected_by = at + _GONE_AFTER_S
        if not chunks and self._clock.monotonic() > stream.expected_by:
            log.warning("'%s' gives no audio, as if unplugged; waiting for it to return", stream.name)
            self._stream = None
            threading.Thread(target=self._reopen, args=(stream,), daemon=True).start()
        return chunks

    def _reopen(self, dead: _Stream) -> None:
        """In a thread of its own, since PortAudio can block for seconds on a device that is gone."""
        dead.stream.close(ignore_errors=True)
        started = True
        while not self._closed.wait(_REOPEN_EVERY_S):
            try:
                # PortAudio lists devices only when it starts, and sounddevice has no public way to restart it.
                if started:
                    started = False
                    self._library._terminate()
                self._library._initialize()
                started = True
                self._stream = _Stream(self._library, self._wanted, self._channel, self._clock)
                return
            except (MicscoutError, self._library.PortAudioError) as error:
                log.debug("still no device: %s", error)

    def close(self) -> None:
        self._closed.set()
        if self._stream is not None:
            self._stream.stream.close(ignore_errors=True)
