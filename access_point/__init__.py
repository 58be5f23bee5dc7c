"""The access point, and the names with which a program listens to it or adds an estimator."""

from typing import TYPE_CHECKING

from .ranking.estimators import Estimate, Estimator, Setup, carry

__all__ = ["Audio", "Estimate", "Estimator", "NodeStats", "Setup", "Stats", "Subscriber", "Utility", "carry"]

if TYPE_CHECKING:
    from .client.messages import Audio, NodeStats, Stats, Utility
    from .client.subscriber import Subscriber
else:

    def __getattr__(name: str) -> type:
        """The client loads on first use: each process that ranks files would wait for pydantic and ZeroMQ."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .client import messages, subscriber

        return subscriber.Subscriber if name == "Subscriber" else getattr(messages, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
