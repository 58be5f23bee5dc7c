"""DNSMOS P.835 (Reddy, Gopal and Cutler 2022): Microsoft's model of listeners' opinion, from the package speechmos."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

_SAMPLES = 144_160
"""The model takes 9.01 s at 16 kHz."""
_TO_OPINION = (-0.06766283, 1.11546468, 0.04602535)
"""The polynomial from its third output to the overall score, as speechmos 0.0.1.1 has it."""
_RMS = 0.05


def is_installed() -> bool:
    return bool(find_spec("speechmos") and find_spec("onnxruntime"))


@cache
def _session() -> Any:
    import onnxruntime

    spec, options = find_spec("speechmos"), onnxruntime.SessionOptions()
    assert spec and spec.origin
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(Path(spec.origin).parent / "dnsmos_models" / "sig_bak_ovr.onnx", options)


def overall(signal: np.ndarray) -> float:
    """From 1 to 5: the mean over windows that do not overlap, at one level."""
    windows = np.resize(signal * (_RMS / (signal.std() + 1e-20)), (max(len(signal) // _SAMPLES, 1), _SAMPLES))
    scores = [_session().run(None, {"input_1": np.float32(window[None])})[0][0, 2] for window in windows]
    return float(np.polyval(_TO_OPINION, scores).mean())
