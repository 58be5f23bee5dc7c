"""Measures each departure from the paper by undoing it alone: `python -m micscout.lab.paper.departures SPEECH_DIR`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np
import pyroomacoustics

from ...access_point.ranking.estimators.base import Setup
from ...access_point.ranking.estimators.covariance import Tuning
from ...access_point.ranking.estimators.model_based import ModelKf, ModelSmooth, ModelSmoothEntropy
from ...access_point.ranking.estimators.registry import find_recipe
from ...common.audio_io.audiofile import find_audio
from ...common.errors import MicscoutError
from ...common.grid import SAMPLE_RATE, split_blocks
from ...common.protocol.streams import STREAMS
from ...node.features.extractors import make_extractor
from ...offline.ranking.pipeline import rank_array
from ...scenarios import truth
from ...scenarios.corpus import Corpus
from ...scenarios.scene import Room, Scene, Talker
from ...scenarios.scores import SETTLING_FRAMES, causal, pearson
from ...scenarios.simulate import simulate
from ...scenarios.suites import suite_scenes
from ..datasets.cache import cached_simulation
from ..evaluation.report import markdown_table
from ..workers import Workers

TRIALS = 30
_MODELS = {"model-kf": ModelKf, "model-smooth": ModelSmooth}
_UNDONE = {
    "the Fiedler vector itself as the utility": replace(Tuning(), stretch=0),
    "no fall-back on the side information": replace(Tuning(), least_agreement=0),
    "the mean starts at 0 and forgets at 0.99": replace(Tuning(), mean_smoothing=0.99, mean_starts_at_zero=True),
    "covariances smoothed at 0.99": replace(Tuning(), covariance_smoothing=0.99),
    "kurtosis without the logarithm": replace(Tuning(), log_kurtosis=False),
    "Kalman weight is the raw energy": replace(Tuning(), relative_energy=False),
}
_PAPER = Tuning(0.99, True, 0.99, log_kurtosis=False, relative_energy=False, least_agreement=0, stretch=0)

Scores = dict[tuple[str, str], np.ndarray]


def features_of(audio: np.ndarray, stream: str) -> np.ndarray:
    """`(frames, microphones, features)`, not quantised."""
    blocks = (split_blocks(np.ascontiguousarray(signal)) for signal in audio.T)
    return np.stack([make_extractor(STREAMS[stream])(b - b.mean(axis=1, keepdims=True)) for b in blocks], axis=1)


def utilities_of(features: np.ndarray, model: type[ModelSmooth], tuning: Tuning) -> np.ndarray:
    estimator = type("Variant", (model,), {"tuning": tuning})(Setup())
    estimator.reindex(np.full(features.shape[1], -1))
    return estimator.update(features, np.ones(features.shape[:2], bool))


def _ranked(audio: np.ndarray, name: str, frames: int) -> np.ndarray:
    ranking = rank_array(audio, find_recipe(name), "exact")
    return causal(ranking.frames, ranking.utility, frames)


def _variants(corpus: Corpus, scene: Scene) -> Scores:
    simulation = cached_simulation(scene, corpus.material(scene), None)
    audio, coherence = simulation.audio, simulation.coherence
    exact, entropy = features_of(audio, "four"), features_of(audio, "four-entropy")
    sent, entropy = (
        STREAMS[s].codec.decode(STREAMS[s].codec.encode(f)) for s, f in (("four", exact), ("four-entropy", entropy))
    )
    gains = np.power(10, np.random.default_rng(scene.seed).uniform(-2, 0, audio.shape[1])).astype(np.float32)
    windows = {frames: truth.coherence(simulation.dry, audio, frames) for frames in (31, 127)}
    scores: Scores = {}
    for name, model in _MODELS.items():
        shipped = _ranked(audio, name, len(coherence))
        found = {"as shipped": shipped, "features not quantised": utilities_of(exact, model, Tuning())}
        found["every input 40 dB quieter"] = _ranked(audio * np.float32(0.01), name, len(coherence))
        found["each input with its own gain, 0 to -40 dB"] = _ranked(audio * gains, name, len(coherence))
        found["oriented by entropy"] = utilities_of(entropy, model, ModelSmoothEntropy.tuning)
        found |= {label: utilities_of(sent, model, tuning) for label, tuning in _UNDONE.items()}
        found["all of these as the paper has them"] = utilities_of(entropy, model, _PAPER)
        scores |= {(label, name): pearson(utility, coherence) for label, utility in found.items()}
        scores |= {(f"truth averaged over {n} frames", name): pearson(shipped, other) for n, other in windows.items()}
    return scores


def _full_responses(scene: Scene) -> np.ndarray:
    """Image sources alone, from pyroomacoustics, with the absorption that Sabine's formula gives."""
    absorption, order = pyroomacoustics.inverse_sabine(scene.room.t60_s, scene.room.size_m)
    room = pyroomacoustics.ShoeBox(
        scene.room.size_m, SAMPLE_RATE, materials=pyroomacoustics.Material(absorption), max_order=order
    )
    room.add_source(scene.talker[0].path[0].position_m)
    patterns = [
        pyroomacoustics.directivities.Cardioid(pyroomacoustics.directivities.DirectionVector(m.azimuth_deg, 90))
        for m in scene.microphone
    ]
    room.add_microphone_array(np.array([m.position_m for m in scene.microphone]).T, directivity=patterns)
    room.compute_rir()
    lead, taps = pyroomacoustics.constants.get("frac_delay_length") // 2, min(len(own[0]) for own in room.rir)
    return np.array([own[0][lead:taps] for own in room.rir], np.float32)


def _rooms(corpus: Corpus, scene: Scene) -> Scores:
    """Full responses are too slow for a path, so both kinds of room get a talker who stands still."""
    talker = Talker(path=scene.talker[0].path[:1], sway_m=0)
    still = scene.model_copy(update={"talker": (talker,), "duration_s": 14.0})
    channels = tuple(m.model_copy(update={"channel": i}) for i, m in enumerate(scene.microphone))
    full = still.model_copy(update={"room": Room(responses="full"), "microphone": channels})
    material = corpus.material(still)
    scores: Scores = {}
    for label, simulation in (
        ("still talker, our hybrid responses", simulate(still, material)),
        ("still talker, image sources alone", simulate(full, replace(material, responses=_full_responses(scene)))),
    ):
        for name in _MODELS:
            scores[label, name] = pearson(
                _ranked(simulation.audio, name, len(simulation.coherence)), simulation.coherence
            )
    return scores


def measure(corpus: Corpus, trials: int, workers: Workers) -> str:
    """A table of median PCC and the share of frames reversed."""
    scenes = suite_scenes("paper", corpus)
    spread = [scenes[i * 37 % len(scenes)] for i in range(trials)]  # a stride that visits all rooms, paths and sexes
    pooled: dict[tuple[str, str], list[np.ndarray]] = {}
    parts: list[tuple[Callable[[Corpus, Scene], Scores], list[Scene]]] = [
        (_variants, spread),
        (_rooms, spread[: trials // 3]),
    ]
    for function, chosen in parts:
        for scores in workers.map(partial(function, corpus), chosen):
            for key, pcc in scores.items():
                pooled.setdefault(key, []).append(pcc[SETTLING_FRAMES:])
    cells = {key: f"{np.median(pcc):.3f} ({np.mean(np.less(pcc, 0)):.1%})" for key, pcc in pooled.items()}
    labels = dict.fromkeys(label for label, _ in cells)
    return markdown_table(["", *_MODELS], ([label, *(cells[label, name] for name in _MODELS)] for label in labels))


@click.command()
@click.argument("speech", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(speech: Path) -> None:
    """Undo each departure from the paper alone, on the recordings in the folder SPEECH, and print the scores."""
    try:
        find_audio(speech)  # a worker would report this only after it has started
        print(measure(Corpus(speech), TRIALS, Workers()))
    except MicscoutError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
