"""What a node costs."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
import soundfile
import soxr

from ...access_point import Subscriber, Utility
from ...access_point.ranking.estimators.registry import find_recipe
from ...common.clock import monotonic
from ...common.errors import MicscoutError
from ...common.grid import HOP, SAMPLE_RATE, WINDOW, split_blocks
from ...node.clock.cutter import HISTORY_S, Cutter, Timeline
from ...node.features.packer import Packer
from .harness import MICSCOUT, Figure, access_point, processor_s, running, sample_audio, side_by_side


def computation() -> Iterator[Figure]:
    """Audio arrives a frame at a time, as it does live."""
    signal, recipe = np.ascontiguousarray(sample_audio()[:, 0]), find_recipe("scout")
    stride = recipe.stream.stride
    chunks = np.split(signal, range(HOP, len(signal), stride * HOP))
    blocks, packer = split_blocks(signal), Packer(recipe.stream, recipe.model)

    def node() -> None:
        cutter, next_block = Cutter(SAMPLE_RATE), 0
        for chunk in chunks:
            cutter.push(chunk)
            cutter.forget_before(cutter.end_s - HISTORY_S)
            if cut := cutter.cut(Timeline(), next_block, stride, stride):
                next_block = cut.first_block + len(cut.blocks)
                packer(cut)

    def bare(together: int) -> None:
        for start in range(0, len(blocks), together):
            np.fft.rfft(blocks[start : start + together] * WINDOW)

    ours, singly, in_fours = side_by_side(node, lambda: bare(1), lambda: bare(stride))
    yield Figure("node's computation for a second of audio", 1000 * ours * SAMPLE_RATE / len(signal), "ms")
    yield Figure("  against a bare window and FFT, block by block", ours / singly, "x", at_most=4)
    yield Figure("  against the same, four blocks a call", ours / in_fours, "x", at_most=4)


def process() -> Iterator[Figure]:
    """A node on a 48 kHz file, which it must resample."""
    waits_s = []
    for _ in range(5):
        start = monotonic()
        subprocess.run([*MICSCOUT, "--help"], check=True, capture_output=True)
        waits_s.append(monotonic() - start)
    yield Figure("micscout --help", float(np.median(waits_s)), "s", at_most=0.3)

    with (
        tempfile.TemporaryDirectory() as folder,
        access_point() as (hub, listen, publish),
        Subscriber(publish) as subscriber,
    ):
        path = Path(folder) / "node.wav"
        soundfile.write(path, soxr.resample(sample_audio()[:, 0], SAMPLE_RATE, 48_000), 48_000)
        subscriber.receive(5)
        start = monotonic()
        with running([*MICSCOUT, "node", "--ap", listen, "--file", str(path), "--loop"]) as child:
            while not isinstance(subscriber.receive(0.1), Utility):
                if monotonic() > start + 20:
                    raise MicscoutError("the node did not join")
            yield Figure("node from launch to its first utility", monotonic() - start, "s", at_most=1)
            node = psutil.Process(child.pid)
            time.sleep(2)
            before_s = processor_s(node)
            time.sleep(20)
            yield Figure("node process at 48 kHz", 100 * (processor_s(node) - before_s) / 20, "% of a core", at_most=2)
            yield Figure("node's resident memory", node.memory_info().rss / 1e6, "MB", at_most=60)
            waits_s = []
            for ending in (node, hub):
                start = monotonic()
                ending.terminate()
                ending.wait(10)
                waits_s.append(monotonic() - start)
            yield Figure("SIGTERM to exit, the slower of node and access point", max(waits_s), "s", at_most=1)
