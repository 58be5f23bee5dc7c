import socket
import time
from contextlib import closing

import numpy as np
import pytest

from builders import RATE
from micscout.common.net.endpoints import Endpoint
from micscout.scenarios.emulator.board import BoardClock, Crystal, EmulatedMicrophone
from micscout.scenarios.emulator.links import Relays
from micscout.scenarios.scene import LinkQuality


class SteppedClock(BoardClock):
    now = 0.0

    def true(self):
        return self.now


def test_the_audio_is_really_resampled_and_paced_by_the_crystal():
    clock = SteppedClock(0.0)
    tone = np.sin(2 * np.pi * 3000 * np.arange(RATE) / RATE).astype(np.float32)
    microphone, chunks = EmulatedMicrophone(tone, Crystal(200), clock), []
    for clock.now in np.arange(1, 101) * 0.1:
        chunks += microphone.read()
    samples = np.concatenate([chunk.samples for chunk in chunks])
    assert len(samples) == pytest.approx(160_032, abs=1)
    assert samples == pytest.approx(np.sin(2 * np.pi * 3000 * np.arange(len(samples)) / (RATE * 1.0002)), abs=0.005)


def test_a_boards_clocks_are_off_and_its_wall_clock_jumps(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 5000.0)
    clock = SteppedClock(1000.0, ppm=100, offset_s=7, wall_jumps_s=[(5, 3600)])
    before = clock.wall() - time.time()
    clock.now = 10
    assert (clock.monotonic(), before, clock.wall() - time.time()) == pytest.approx((1017.001, 7, 3607), abs=1e-6)


def test_a_link_delays_and_throttles():
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        closing(Relays(Endpoint(*server.getsockname()), time.monotonic)) as relays,
    ):
        entry = relays.add(LinkQuality(delay_ms=100, jitter_ms=20, bits_per_second=80_000))
        with socket.create_connection((entry.host, entry.port)) as near, server.accept()[0] as far:
            start, sent = time.monotonic(), bytes(range(250)) * 12
            near.sendall(sent)
            assert far.recv(len(sent), socket.MSG_WAITALL) == sent
            assert time.monotonic() - start >= 0.1 + 0.3


def test_a_blackout_is_silent_and_only_a_new_connection_works_after_it():
    now = [0.0]
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        closing(Relays(Endpoint(*server.getsockname()), lambda: now[0])) as relays,
    ):
        entry = relays.add(LinkQuality(blackouts_s=((1, 2),)))
        with socket.create_connection((entry.host, entry.port)) as near, server.accept()[0] as far:
            near.sendall(b"before")
            assert far.recv(99) == b"before"
            now[0] = 3
            near.sendall(b"lost")
            near.close()
            far.settimeout(0.5)
            with pytest.raises(TimeoutError):
                far.recv(99)
        with socket.create_connection((entry.host, entry.port)) as near, server.accept()[0] as far:
            near.sendall(b"after")
            assert far.recv(99) == b"after"
