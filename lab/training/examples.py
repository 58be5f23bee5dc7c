"""Training examples: what a network is shown of a scene, and what it should answer."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...access_point.ranking.estimators.paper_networks import HybridInputs
from ...access_point.ranking.estimators.scout import LEARNED_FAULTS
from ...common.grid import block_end_s
from ...common.protocol.streams import STREAMS, Fault
from ...node.clock.cutter import cut_whole
from ...node.features.extractors import make_extractor
from ...node.features.learned import SCOUT_INPUTS, MlInputs
from ...node.features.scout_inputs import STRIDE
from ...scenarios import truth
from ...scenarios.processing import processed
from ...scenarios.scene import Scene
from ...scenarios.simulate import Simulation, delayed
from .recipe import processing_for
from .timing import exact_delays_ms, loose_delays_ms

Example: TypeAlias = dict[str, np.ndarray]
Describer: TypeAlias = Callable[[np.ndarray], np.ndarray]

_FAULT_OF = {"dead": Fault.SILENT, "hum": Fault.HUM, "knocks": Fault.KNOCKS}
_SECOND = 31
"""In frames."""


def _described(audio: np.ndarray, stride: int, describers: list[Describer]) -> np.ndarray:
    """`(frames, microphones, inputs)`, cut by the node's own cutter."""
    pairs = zip(describers, audio.T, strict=True)
    return np.stack([describe(cut_whole(signal, stride).blocks) for describe, signal in pairs], axis=1)


def _per_microphone(audio: np.ndarray, stride: int, make: Callable[[], Describer]) -> np.ndarray:
    return _described(audio, stride, [make() for _ in audio.T])


def scout_example(
    simulation: Simulation,
    version: int,
    rng: np.random.Generator,
    scene: Scene | None = None,
    travel_ms: np.ndarray | None = None,
) -> Example:
    """For a model that takes this version of the inputs.

    `inputs` is `(2, steps, microphones, inputs)`: under exact timing, and under loose. `processed` holds other inputs
    for the microphones `processed_of` under the timing `processed_view`, as a phone might have left their sound.
    """
    audio, count, make = simulation.audio, simulation.audio.shape[1], SCOUT_INPUTS[version]
    delays_ms = [exact_delays_ms(count, rng), loose_delays_ms(count, rng)]
    if travel_ms is not None and rng.random() < 0.3:
        delays_ms[1] -= travel_ms
    views, describers = {}, [make() for _ in range(count)]
    for view in rng.permutation(2).tolist():
        views[view] = _described(delayed(audio, delays_ms[view]), STRIDE, list(describers))
        if rng.random() < 0.25:  # otherwise the next view goes on from this one, as in a long run
            describers = [make() for _ in range(count)]
    example = {"inputs": np.stack([views[0], views[1]]).astype(np.float16)}

    view = int(rng.random() < 0.85)
    if scene is not None and (devices := processing_for(scene, view == 0, rng)):
        changed = np.stack([processed(audio[:, i], processing) for i, processing in devices.items()], axis=1)
        changed, describers = delayed(changed, delays_ms[view][list(devices)]), [make() for _ in devices]
        for _ in range(rng.integers(1, 3)):
            example["processed"] = _described(changed, STRIDE, list(describers)).astype(np.float16)
        example |= {"processed_of": np.array(list(devices)), "processed_view": np.array(view)}
    return example | _answers(simulation, scene, example["inputs"].shape[1])


def _answers(simulation: Simulation, scene: Scene | None, steps: int) -> Example:
    def by_step(values: np.ndarray, first: int) -> np.ndarray:
        padded = np.concatenate([values, np.repeat(values[-1:], STRIDE, axis=0)])
        return padded[first : first + steps * STRIDE].reshape(steps, STRIDE, *values.shape[1:])

    def until_the_next(values: np.ndarray) -> np.ndarray:
        """An estimate stands from its own last block until the next estimate."""
        return by_step(values.astype(np.float32), STRIDE - 1).mean(axis=1)

    talking, floor = simulation.talking, truth.holding_the_floor(simulation.talking)
    anyone = talking.max(axis=1)
    recently = np.convolve(anyone, np.ones(_SECOND))[: len(anyone)] > 0
    share = truth.centred_sum(anyone.astype(np.float32)) / truth.AVERAGED_FRAMES
    alone = floor.sum(axis=1) == 1
    speech = by_step(anyone, 0).max(axis=1)
    television = scene is not None and any(loudspeaker.sound != "music" for loudspeaker in scene.loudspeaker)
    return {
        "coherence": until_the_next(simulation.coherence),
        "alone": until_the_next(alone),
        "coherence_alone": until_the_next(simulation.coherence * alone[:, None]),
        "quality": until_the_next(simulation.quality),
        "talking": until_the_next(talking) >= 0.5,
        "scored": (until_the_next(share) > 0.15) & by_step(recently, 0).any(axis=1),
        "speech": speech,
        # Sound alone hardly tells a television from a person, and missing a person is the worse mistake.
        "speech_weight": np.where(speech | (not television), 1, 0.25).astype(np.float32),
        "faults": _faults(scene, by_step(floor, 0).max(axis=1), simulation.audio.shape[1]),
    }


def _faults(scene: Scene | None, floor: np.ndarray, count: int) -> np.ndarray:
    """`(steps, microphones, faults)`. To the network, a track is silent while it holds none of those who talk."""
    faults = np.zeros((len(floor), count, len(LEARNED_FAULTS)), bool)
    end_s = block_end_s((np.arange(len(floor)) + 1) * STRIDE - 1)
    for i, microphone in enumerate(scene.microphone if scene else ()):
        heard = [talker for talker in range(floor.shape[1]) if microphone.gain_for(talker)]
        faults[:, i, LEARNED_FAULTS.index(Fault.SILENT)] = ~floor[:, heard].any(axis=1)
        if microphone.fault is not None and microphone.fault.kind in _FAULT_OF:
            kind = LEARNED_FAULTS.index(_FAULT_OF[microphone.fault.kind])
            faults[end_s > microphone.fault.start_s + 0.05, i, kind] = True
    return faults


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
