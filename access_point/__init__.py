"""The access point, and the names with which a program listens to it or adds an estimator."""

from .client.messages import Audio, NodeStats, Stats, Utility
from .client.subscriber import Subscriber
from .ranking.estimators import Estimate, Estimator, Setup, carry

__all__ = ["Audio", "Estimate", "Estimator", "NodeStats", "Setup", "Stats", "Subscriber", "Utility", "carry"]
