"""Evaluation, oracle baselines, feature selection, training and benchmarks."""
