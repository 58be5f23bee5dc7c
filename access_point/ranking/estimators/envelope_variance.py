"""The channel selector of the CHiME-7 and CHiME-8 baselines (Wolf and Nadeu 2014)."""

import numpy as np

from .base import Estimator


class EnvelopeVariance(Estimator):
    """Each band's variance over its maximum across microphones, averaged over the bands."""

    stream = "bands"

    def update(self, features: np.ndarray, present: np.ndarray) -> np.ndarray:
        variances = features * present[..., None]
        return (variances / (variances.max(axis=1, keepdims=True) + 1e-12)).mean(axis=2)
