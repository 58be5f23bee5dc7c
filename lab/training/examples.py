"""Training examples: what a network is shown of a scene, and what it should answer."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...access_point.ranking.estimators.paper_networks import HybridInputs
from ...access_point.ranking.estimators.scout import LEARNED_FAULTS
from ...common.grid import block_end_s, split_blocks
from ...common.streams import STREAMS, Fault
from ...node.clock.cutter import cut_whole
from ...node.features.extractors import make_extractor
from ...node.features.learned import MlInputs
from ...node.features.scout_inputs import STRIDE, ScoutInputs
from ...scenarios.scene import Scene
from ...scenarios.simulate import Simulation, delayed
from ...scenarios.truth import AVERAGED_FRAMES, centred_sum
from .timing import exact_delays_ms, loose_delays_ms

Example: TypeAlias = dict[str, np.ndarray]

_FAULT_OF = {"dead": Fault.SILENT, "hum": Fault.HUM, "knocks": Fault.KNOCKS}


def _per_microphone(
    audio: np.ndarray, stride: int, make: Callable[[], Callable[[np.ndarray], np.ndarray]]
) -> np.ndarray:
    """`(frames, microphones, inputs)`, cut by the node's own cutter."""
    return np.stack([make()(cut_whole(signal, stride).blocks) for signal in audio.T], axis=1)


def _speaking(dry: np.ndarray) -> np.ndarray:
    """For each block, whether the dry signal is within 25 dB of its loud parts."""
    energy = (split_blocks(dry) ** 2).sum(axis=1)
    return energy > 10**-2.5 * np.quantile(energy[energy > 0], 0.9)


def scout_example(
    simulation: Simulation,
    rng: np.random.Generator,
    scene: Scene | None = None,
    travel_ms: np.ndarray | None = None,
) -> Example:
    """`inputs` is `(2, steps, microphones, INPUTS)`: under exact timing, and under loose."""
    count = simulation.audio.shape[1]
    loose_ms = loose_delays_ms(count, rng)
    if travel_ms is not None and rng.random() < 0.3:
        loose_ms -= travel_ms
    inputs = np.stack(
        [
            _per_microphone(delayed(simulation.audio, delays_ms), STRIDE, ScoutInputs)
            for delays_ms in (exact_delays_ms(count, rng), loose_ms)
        ]
    )
    steps = inputs.shape[1]

    def by_step(values: np.ndarray, first: int) -> np.ndarray:
        padded = np.concatenate([values, np.repeat(values[-1:], STRIDE, axis=0)])
        return padded[first : first + steps * STRIDE].reshape(steps, STRIDE, *values.shape[1:])

    speaking = _speaking(simulation.dry)
    faults = np.zeros((steps, count, len(LEARNED_FAULTS)), bool)
    end_s = block_end_s((np.arange(steps) + 1) * STRIDE - 1)
    for i, microphone in enumerate(scene.microphone if scene else ()):
        if microphone.fault is not None and microphone.fault.kind in _FAULT_OF:
            faults[
                end_s > microphone.fault.start_s + 0.05,
                i,
                LEARNED_FAULTS.index(_FAULT_OF[microphone.fault.kind]),
            ] = True
    return {
        "inputs": inputs.astype(np.float16),
        # An estimate stands from its own last block until the next estimate.
        "coherence": by_step(simulation.coherence, STRIDE - 1).mean(axis=1),
        "speech": by_step(speaking, 0).any(axis=1),
        "speech_share": by_step(centred_sum(speaking.astype(np.float32)) / AVERAGED_FRAMES, STRIDE - 1).mean(axis=1),
        "faults": faults,
    }


def paper_example(simulation: Simulation) -> Example:
    """The inputs of `ml` and of `hybrid`, a frame at a time."""
    stream = STREAMS["eighteen"]
    features = _per_microphone(simulation.audio, 1, lambda: make_extractor(stream))
    features = stream.codec.decode(stream.codec.encode(features))
    return {
        "ml": _per_microphone(simulation.audio, 1, MlInputs).astype(np.float16),
        "hybrid": HybridInputs(features.shape[1])(features, np.ones(features.shape[:2], bool)).astype(np.float32),
        "coherence": simulation.coherence,
    }
