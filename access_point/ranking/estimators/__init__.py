"""Estimators. A new one is a file here and a line in the table of `registry.py`."""

from .base import Estimate, Estimator, Setup, carry

__all__ = ["Estimate", "Estimator", "Setup", "carry"]
