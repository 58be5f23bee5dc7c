"""Live capture from a sound card, which may overrun, be unplugged, and come back."""

import logging
import threading
from collections import deque
from typing import Any

import numpy as np

from ...common.clock import Clock
from ...common.errors import MicscoutError
from ...common.grid import HOP_S
from .base import BACKLOG_S, Chunk
from .channels import Channel, ChannelPicker
from .devices import CardFinder, Device, formats, input_devices, port_of, portaudio
from .watchdog import card_before_restart, exit_unless_done, forget_card

log = logging.getLogger(__name__)

_GONE_AFTER_S = 1.0
_STARTS_WITHIN_S = 3.0
_REOPEN_EVERY_S = 0.5
_MADE_UP_CHANNELS = 32
"""PulseAudio offers this many, and PipeWire more, whatever the card behind them has."""
_CLOSES_WITHIN_S = 4.0
"""Less than the 5 s that the systemd unit gives a node to stop."""
_OPENS_WITHIN_S = 20.0
"""PortAudio tries every device as it starts, and a sound server that is gone can take seconds to say so."""


class _Stream:
    """One opening of the device."""

    def __init__(self, library: Any, device: Device, channel: Channel, clock: Clock) -> None:
        self._clock = clock
        self.queue: deque[tuple[np.ndarray, int, float, bool]] = deque(maxlen=round(BACKLOG_S / HOP_S))
        self._count = 0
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
                self._start(device)
            except library.PortAudioError as error:
                refusal = error
            else:
                self.picker = ChannelPicker(channels, channel, device.name)
                self.expected_by = clock.monotonic() + _STARTS_WITHIN_S
                log.info("listening to %s: %d Hz, %d channel(s)", device, self.rate, channels)
                if channel == "all" and device.port is None and channels >= _MADE_UP_CHANNELS:
                    log.warning("a sound server may be making these channels up: if so, give --device the card itself")
                return
        raise MicscoutError(f"cannot open '{device.name}' at any rate or channel count; is it in use? ({refusal})")

    def _start(self, device: Device) -> None:
        try:
            if port_of(device.name) != device.port:
                raise MicscoutError(f"{device} was unplugged while it was being opened")
            self.stream.start()
        except BaseException:
            self.stream.close(ignore_errors=True)  # or it would keep the card busy for every later try
            raise

    def _on_audio(self, samples: np.ndarray, count: int, times: object, status: Any) -> None:
        """Runs in PortAudio's thread. Its own time stamps are not used: some back ends give 0."""
        self.queue.append((samples.copy(), self._count, self._clock.monotonic(), status.input_overflow))
        self._count += count


class DeviceSource:
    ended = False

    def __init__(self, wanted: str, channel: Channel = None, clock: Clock | None = None, library: Any = None) -> None:
        self._library, self._channel, self._clock = library or portaudio(), channel, clock or Clock()
        lost = card_before_restart(wanted)
        self._finder = CardFinder(wanted, lost)
        self._closed = threading.Event()
        self._reopening: threading.Thread | None = None
        self._library_started = True
        self._end_s = self._end_at = 0.0
        self.channels: int | None = None
        try:
            self._stream: _Stream | None = self._open(afresh=False)
        except MicscoutError as error:
            if lost is None:
                raise
            raise MicscoutError(f"cannot reopen {lost}, which this node had before its restart: {error}") from None
        forget_card()

    def _open(self, afresh: bool) -> _Stream:
        with exit_unless_done(_OPENS_WITHIN_S, "opening the sound card", self._finder):
            if afresh:
                # PortAudio lists devices only when it starts, and sounddevice has no public way to restart it.
                if self._library_started:
                    self._library_started = False
                    self._library._terminate()
                self._library._initialize()
                self._library_started = True
            device = self._finder.find(input_devices(self._library))
            if self._channel == "all" and self.channels not in (None, device.channels):
                raise MicscoutError(f"it now has {device.channels} channel(s), not {self.channels}; restart the node")
            self.channels = device.channels
            return _Stream(self._library, device, self._channel, self._clock)

    def _close(self, stream: _Stream) -> None:
        with exit_unless_done(_CLOSES_WITHIN_S, f"closing {self._finder.known}", self._finder):
            stream.stream.close(ignore_errors=True)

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
            log.warning("%s gives no audio, as if unplugged; waiting for it to return", self._finder.known)
            self._stream = None
            self._reopening = threading.Thread(target=self._reopen, args=(stream,), daemon=True)
            self._reopening.start()
        return chunks

    def _reopen(self, dead: _Stream) -> None:
        """In a thread of its own, since PortAudio can block for seconds on a device that is gone."""
        self._close(dead)
        reason = None
        while not self._closed.wait(_REOPEN_EVERY_S):
            try:
                self._stream = self._open(afresh=True)
                return
            except (MicscoutError, self._library.PortAudioError) as error:
                if str(error) != reason:
                    log.warning("cannot reopen %s: %s", self._finder.known, error)
                reason = str(error)

    def close(self) -> None:
        self._closed.set()
        if self._reopening is not None:
            self._reopening.join()  # PortAudio must not be ended while that thread is in it
        if self._stream is not None:
            stream, self._stream = self._stream, None
            self._close(stream)
