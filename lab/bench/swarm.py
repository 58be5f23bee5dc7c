"""Many nodes in one process, each with a socket of its own: `python -m ... ENDPOINT COUNT ESTIMATOR`.

They send real features and as many probes and reports as a real node, all at the same instants.
"""

import contextlib
import sys
import time

import numpy as np
import zmq

from ...access_point.ranking.estimators.registry import find_recipe
from ...common import wire
from ...common.grid import HOP_S, block_end_s
from ...common.process_setup import allow_many_files
from ...node.clock.cutter import cut_whole
from ...node.features.packer import Packer
from ...node.session import PROBE_EVERY_S, REPORT_EVERY_S
from .harness import sample_audio

_BATCH = 4


def _batches(estimator: str) -> list[list[bytes]]:
    recipe, found = find_recipe(estimator), []
    for signal in sample_audio().T:
        cut = cut_whole(signal, recipe.stream.stride, _BATCH)
        data = np.frombuffer(Packer(recipe.stream, recipe.model)(cut).data, np.uint8)
        found.append([row.tobytes() for row in data.reshape(len(cut.blocks) // _BATCH, -1)])
    return found


def main(endpoint: str, count: int, estimator: str) -> None:
    batches, stride = _batches(estimator), find_recipe(estimator).stream.stride
    allow_many_files()
    context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, count + 16)
    sockets = [context.socket(zmq.DEALER) for _ in range(count)]
    for i, socket in enumerate(sockets):
        socket.setsockopt(zmq.SNDHWM, 64)
        socket.connect(endpoint)
        socket.send(wire.encode(wire.Hello(f"node{i:04d}", i, 0.0, False)))
    for socket in sockets:
        socket.recv()
    sockets[0].send(wire.encode(wire.Probe(0)))
    while not isinstance(echo := wire.decode(sockets[0].recv()), wire.Echo):
        pass
    origin, probe, report = (
        time.monotonic() - echo.grid_us / 1e6,
        wire.encode(wire.Probe(1)),
        wire.encode(wire.Report(0.0, 1.0, 0)),
    )
    print("joined", flush=True)
    batch_s, batch = _BATCH * HOP_S, 0
    while True:
        batch = max(batch + 1, int((time.monotonic() - origin) / batch_s) - 1)
        time.sleep(max(origin + block_end_s((batch + 1) * _BATCH - 1) - time.monotonic(), 0))
        frames = [wire.encode(wire.Frames(batch * _BATCH + stride - 1, own[batch % len(own)])) for own in batches]
        for i, socket in enumerate(sockets):
            with contextlib.suppress(zmq.Again):
                socket.send(frames[i % len(frames)], zmq.DONTWAIT)
                if (batch + i) % round(PROBE_EVERY_S / batch_s) == 0:
                    socket.send(probe, zmq.DONTWAIT)
                if (batch + i) % round(REPORT_EVERY_S / batch_s) == 0:
                    socket.send(report, zmq.DONTWAIT)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3])
