"""An emulated Raspberry Pi processor against this one. `make test-arm` sets it up, and runs these."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from micscout.access_point import Subscriber, Utility
from micscout.common.net.keys import make_keys
from micscout.common.protocol.streams import STREAMS
from network import MICSCOUT, free_port, next_message, ranking_of

ARM = Path(os.environ.get("MICSCOUT_TEST_ARM", ""), "python")
pytestmark = pytest.mark.skipif("MICSCOUT_TEST_ARM" not in os.environ, reason="needs `make test-arm`")

PACKS = """
import pathlib, platform, sys
from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.common.audio_io.audiofile import load_audio
from micscout.node.clock.cutter import cut_whole
from micscout.node.features.packer import Packer
recipe = find_recipe(sys.argv[1])
signals = [load_audio(pathlib.Path(path))[:, 0] for path in sys.argv[2:]]
frames = [Packer(recipe.stream, recipe.model)(cut_whole(signal, recipe.stream.stride)).data for signal in signals]
print(platform.machine(), recipe.stream.name, b"".join(frames).hex())
"""


@pytest.mark.parametrize("estimator", ["scout", "model-kf", "envelope-variance"])
def test_a_node_makes_the_same_frames(room_files, estimator):
    (machine, stream, theirs), (_, _, ours) = (
        subprocess.check_output([python, "-Pc", PACKS, estimator, *room_files], text=True).split()
        for python in (ARM, sys.executable)
    )
    theirs, ours = (np.frombuffer(bytes.fromhex(digits), np.uint8) for digits in (theirs, ours))
    assert machine == "aarch64" and len(theirs) == len(ours) > 300 * STREAMS[stream].frame_bytes
    print(f"{estimator}: {np.count_nonzero(theirs != ours)} of {len(ours)} bytes differ")
    assert np.mean(theirs != ours) < 0.002  # a value at the edge of a quantiser's step may round the other way


def test_its_access_point_ranks_its_node_like_an_x86_twin(network, room_files, tmp_path):
    listen, publish = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    make_keys(keys := tmp_path / "keys", ["arm", "twin", "far"])
    on_arm = [ARM, *MICSCOUT[1:]]
    network.launch([*on_arm, "ap", "--listen", listen, "--publish", publish, "--http", "127.0.0.1:0", "--keys", keys])
    node = ["node", "--ap", listen, "--keys", keys, "--loop", "--start-at", time.time()]
    for name, program, path in (("arm", on_arm, 0), ("twin", MICSCOUT, 0), ("far", MICSCOUT, 3)):
        network.launch([*program, *node, "--name", name, "--file", room_files[path]])
    subscriber = network.enter_context(Subscriber(publish, keys=keys))
    ranking_of(subscriber, "arm", "twin", "far", timeout_s=120)
    estimates = [next_message(subscriber, Utility, lambda m: m.active and len(m.nodes) == 3) for _ in range(200)]
    arm, twin, far = (np.array([dict(m.ranked())[name] for m in estimates[100:]]) for name in ("arm", "twin", "far"))
    print(f"mean utilities: arm {arm.mean():.3f}, twin {twin.mean():.3f}, far {far.mean():.3f}")
    assert np.abs(arm - twin).mean() < 0.02 and (arm > far).mean() > 0.95
