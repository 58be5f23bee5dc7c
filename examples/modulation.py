"""An estimator of your own: speech is deeply modulated, and noise and reverberation flatten it.

micscout evaluate --suite paper --trials 6 --estimator examples/modulation.py:Modulation
micscout ap --estimator examples/modulation.py:Modulation
"""

import numpy as np

from micscout.access_point import Estimator, carry


class Modulation(Estimator):
    stream = "energy"  # one feature, every 128 ms
    moments = np.zeros((0, 2))

    def reindex(self, origin: np.ndarray) -> None:
        self.moments = carry(self.moments, origin, fill=np.nan)

    def update(self, features: np.ndarray, present: np.ndarray) -> np.ndarray:
        utility = np.zeros(present.shape)
        for frame, (energy, here) in enumerate(zip(features[..., 0], present, strict=True)):
            now = np.log(energy + 1e-20)[:, None] ** [1, 2]
            smoothed = np.where(np.isnan(self.moments), now, 0.9 * self.moments + 0.1 * now)
            self.moments = np.where(here[:, None], smoothed, self.moments)
            utility[frame] = self.moments[:, 1] - self.moments[:, 0] ** 2  # the variance of the log energy
        return utility
