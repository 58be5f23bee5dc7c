"""Robust linear least squares, for equations that each have a few unknowns."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

_ROUNDS = 30


class Equation(NamedTuple):
    """The unknowns with these numbers, times their factors, add up to `value`, give or take `deviation`."""

    factors: Mapping[int, float]
    value: float
    deviation: float


def huber_fit(equations: Sequence[Equation], unknowns: int) -> np.ndarray:
    """By iteratively reweighted least squares with Huber's weights. The equations must determine every unknown."""
    columns = np.zeros((len(equations), max(len(equation.factors) for equation in equations)), int)
    factors = np.zeros(columns.shape)
    for i, equation in enumerate(equations):
        columns[i, : len(equation.factors)] = list(equation.factors)
        factors[i, : len(equation.factors)] = list(equation.factors.values())
    values, deviations = np.array([equation[1:] for equation in equations]).T
    pairs, errors = (columns[:, :, None] * unknowns + columns[:, None]).ravel(), np.zeros(len(equations))
    for _ in range(_ROUNDS):
        weighted = factors / (deviations * np.maximum(errors, deviations))[:, None]
        normal = np.bincount(pairs, (weighted[:, :, None] * factors[:, None]).ravel(), unknowns**2)
        right = np.bincount(columns.ravel(), (weighted * values[:, None]).ravel(), unknowns)
        solution = np.linalg.solve(normal.reshape(unknowns, unknowns), right)
        errors, before = np.abs((factors * solution[columns]).sum(axis=1) - values), errors
        if np.abs(errors - before).max() < 0.01 * deviations.min():
            break
    return solution
