"""What an extractor is. A new one is a class in this folder, and its stream in the table of `common/streams.py`."""

import importlib
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...common.models import Model
from ...common.streams import Stream

Extractor: TypeAlias = Callable[[np.ndarray], np.ndarray]
"""From consecutive blocks, `(frames * stride, BLOCK)` for any number of frames, to `(frames, features)`."""


def make_extractor(stream: Stream, model: Model | None = None) -> Extractor:
    module, _, name = stream.extractor.partition(":")
    kind = getattr(importlib.import_module(f".{module}", __package__), name)
    return kind(model) if stream.learned else kind()
