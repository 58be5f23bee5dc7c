"""The access point, and the names with which a program listens to it or adds an estimator."""

from .estimators import Estimate, Estimator, Setup, carry
from .messages import Audio, NodeStats, Stats, Utility
from .subscriber import Subscriber

__all__ = ["Audio", "Estimate", "Estimator", "NodeStats", "Setup", "Stats", "Subscriber", "Utility", "carry"]
