"""The paper's LASSO (its section 3.3): which features' correlations add up to the true coherence."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...access_point.ranking.estimators.covariance import FeatureCovariance, KalmanGain, Tuning
from ...common.audio_io.files import make_folder, replacing
from ...common.grid import split_blocks
from ...common.protocol.streams import FEATURES, PAPER_FEATURES, STREAMS
from ...node.features.extractors import make_extractor
from ...scenarios.corpus import Corpus, Material
from ...scenarios.scene import Scene
from ...scenarios.scores import SETTLING_FRAMES
from ..datasets.cache import cached_simulation
from ..evaluation.figures import save
from ..workers import Progress, Workers

PAPER_DELTA = 0.001
DELTAS = np.logspace(-1, -5, 17)
_TUNING = Tuning(mean_smoothing=0.99, weight_scale=0.04, weight_power=0.25)
"""The paper's lambda, and a memory of about a second. It is fixed here, so the estimators' tuning cannot move it."""


def normal_equations(job: tuple[Scene, Material, Path | None]) -> tuple[int, np.ndarray]:
    """The means over microphones and frames of `[C, target]' [C, target]`, which is all that the cost needs."""
    simulation = cached_simulation(*job)
    signals = np.nan_to_num(simulation.audio.T)
    features = np.stack([make_extractor(STREAMS["eighteen"])(split_blocks(signal)) for signal in signals], axis=1)
    count = len(signals)
    covariance, gain, present = (
        FeatureCovariance(len(FEATURES), _TUNING),
        KalmanGain(_TUNING),
        np.ones(count, bool),
    )
    covariance.reindex(np.full(count, -1))
    gain.reindex(np.full(count, -1))
    products = np.zeros((len(FEATURES) + 1,) * 2)
    for frame, (values, truth) in enumerate(zip(features, simulation.coherence, strict=True)):
        covariance.update(values, present, gain(values[:, list(FEATURES).index("td_envelope")] ** 2, present))
        if frame >= SETTLING_FRAMES:
            rows = np.vstack(
                [covariance.correlation().reshape(len(FEATURES), -1), np.tile(truth - truth.mean(), count)]
            )
            products += rows @ rows.T
    return job[0].seed, products / (count * (len(features) - SETTLING_FRAMES))


def lasso_weights(products: np.ndarray, deltas: np.ndarray) -> np.ndarray:
    """`(deltas, features)`: for each, the minimiser of `|target - C w|^2 + delta |w|_1`."""
    from sklearn.linear_model import lasso_path

    # Any rows with these products pose the same problem, and the Cholesky factor has the fewest.
    rows = np.linalg.cholesky(products + 1e-12 * np.eye(len(products))).T
    return lasso_path(rows[:, :-1], rows[:, -1], alphas=deltas / (2 * len(rows)), max_iter=500_000, tol=1e-8)[1].T


def select_features(
    scenes: list[Scene], corpus: Corpus, out: Path, workers: Workers, cache: Path | None, progress: Progress
) -> dict[str, Any]:
    make_folder(out)
    found = []
    for result in workers.map(normal_equations, ((scene, corpus.material(scene), cache) for scene in scenes)):
        found.append(result)
        progress("trials", len(found), len(scenes))
    found.sort(key=lambda result: (result[0], result[1].tobytes()))  # the sum must not depend on who finished first
    weights = lasso_weights(np.mean([products for _, products in found], axis=0), DELTAS)
    names = np.array(list(FEATURES))
    entry = np.where(weights.any(axis=0), (weights != 0).argmax(axis=0), len(DELTAS))
    order = np.lexsort((-np.abs(weights[np.minimum(entry, len(DELTAS) - 1), range(len(names))]), entry))
    results = {
        "version": 1,
        "trials": len(scenes),
        "deltas": DELTAS.tolist(),
        "weights": dict(zip(names.tolist(), weights.T.tolist(), strict=True)),
        "order": names[order][entry[order] < len(DELTAS)].tolist(),
        "selected": names[weights[np.abs(DELTAS - PAPER_DELTA).argmin()] != 0].tolist(),
        "paper": list(PAPER_FEATURES),
    }
    with replacing(out / "features.json") as file:
        file.write(json.dumps(results, indent=1).encode())
    _plot(weights, out / "features.png")
    return results


def _plot(weights: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(8, 5), layout="constrained")
    panel, reach = figure.subplots(), np.abs(weights).max() or 1
    steps = np.log10(DELTAS)
    shown = np.ma.masked_equal(weights.T, 0)
    mesh = panel.pcolormesh(steps, range(len(FEATURES)), shown, cmap="PuOr", vmin=-reach, vmax=reach, edgecolors="w")
    panel.set_facecolor("#bdbdbd")
    panel.axvline(np.log10(PAPER_DELTA), color="k", ls=":", lw=1)
    panel.set_yticks(range(len(FEATURES)), [name + " *" * (name in PAPER_FEATURES) for name in FEATURES])
    panel.invert_yaxis()
    panel.set(xlabel="log10 of delta (dotted: the paper's)", title="LASSO weights (grey: zero; *: the paper's choice)")
    figure.colorbar(mesh, label="weight")
    save(figure, path)
