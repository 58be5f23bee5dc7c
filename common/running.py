"""A mean that starts as a plain average, and goes on as an exponential one."""


class RunningMean:
    def __init__(self, frames: int) -> None:
        self._frames, self._count, self._mean = frames, 0, 0.0

    def __call__(self, value: float) -> float:
        self._count = min(self._count + 1, self._frames)
        self._mean += (value - self._mean) / self._count
        return self._mean
