"""Coverage-guided fuzzing of what reads other people's bytes. docs/development.md has the command.

An input's first byte chooses the target. Recordings get right checksums, so the fuzzer reaches past them.
"""

import contextlib
import io
import logging
import struct
import sys
import zlib
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["micscout"]):
    from micscout.access_point.coordinator import Coordinator
    from micscout.access_point.ranking.estimators.registry import find_recipe
    from micscout.access_point.ranking.feature_log import MAGIC, Playback
    from micscout.access_point.ranking.replay import replay_from
    from micscout.common import MicscoutError
    from micscout.common.protocol import wire
    from micscout.node.clock.capture import Capture, Chunk
    from micscout.node.session import Identity, Session

import msgpack
import numpy as np

SEPARATOR = b"\xc1\xc1"
RECIPE = find_recipe("loudest")
SOUND = np.sin(np.arange(4096, dtype=np.float32))


def access_point(messages):
    def publish(topic, values):
        msgpack.packb(values)
        assert topic != "utility" or np.isfinite(values["utility"]).all()

    coordinator = Coordinator(RECIPE, lambda peer, data: wire.decode(data), publish)
    for i, message in enumerate(messages):
        coordinator.protocol.receive(message[:1], message[1:], 0.2 * i)
        coordinator.tick(0.2 * i, 0.0)


def node(messages):
    capture = Capture()
    session = Session(Identity("node", shares_audio=True), capture, wire.encode)
    for i, message in enumerate(messages):
        now = 0.256 * (i + 1)
        capture.push([Chunk(SOUND, 16_000, 0.256 * i, now)])
        session.tick(now)
        with contextlib.suppress(wire.MalformedError):
            session.receive(wire.decode(message), now)
        session.flush(now)
        capture.next_due()


def recording(records):
    data = MAGIC + b"".join(struct.pack("<II", len(r), zlib.crc32(r)) + r for r in records[:-1]) + records[-1]
    for values in replay_from(Playback(io.BytesIO(data), "input"), None, None):
        assert np.isfinite([values["time"], *values["utility"]]).all()


def run(data):
    if data:
        with contextlib.suppress(MicscoutError):
            (access_point, node, recording)[data[0] % 3](data[1:].split(SEPARATOR)[:40])


def write_seeds(folder):
    up = [wire.Hello("a", 1, 0.0, True), wire.Probe(1), *(wire.Frames(k, b"\7ab") for k in (3, 7, 11))]
    up += [wire.Report(1.0, 2.0, 0), wire.AudioHops(3, 1.0, bytes(1024)), wire.Goodbye("x")]
    down = [wire.Welcome(1, "energy", "", "", 4), *(wire.Echo(n, 256_000 * (n + 1)) for n in range(1, 12))]
    down += [
        wire.Shift(50.0),
        wire.AudioRequest(90, 200),
        wire.Echo(14, 3_900_000),
        wire.Rejoin(),
        wire.Refuse("x", True),
    ]
    header = {"version": 1, "estimator": "model-kf", "stream": "four", "model_hash": "", "timing": "loose", "select": 1}
    batch = {"origin": 1.0, "frames": [3, 4], "present": b"\xfc", "data": bytes(range(48)), "names": ["a", "b", "c"]}
    seeds = [
        [peer + wire.encode(m._replace(name=peer.decode()) if m is up[0] else m) for m in up for peer in (b"a", b"b")],
        [wire.encode(message) for message in down],
        [*map(msgpack.packb, (header, batch, batch | {"frames": [8, 9]})), b""],
    ]
    folder.mkdir(parents=True, exist_ok=True)
    for target, parts in enumerate(seeds):
        (folder / f"seed{target}").write_bytes(bytes([target]) + SEPARATOR.join(parts))


if __name__ == "__main__":
    logging.disable()
    write_seeds(Path(sys.argv[1]))
    atheris.Setup(sys.argv, run)
    atheris.Fuzz()
