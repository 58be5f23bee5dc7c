"""Other programs that find offsets. This file is run as a script, by a Python that may have none of our packages.

It takes a rival's name, and a JSON list of pairs of paths on standard input. For each pair it prints a line of JSON:
how much later a sound lies in the second file (null if the rival gives up), and the processor seconds that took.
"""

import contextlib
import importlib
import json
import os
import sys
from collections.abc import Callable
from functools import partial


def _offset_finder(first: str, second: str) -> float:
    module = importlib.import_module("audio_offset_finder.audio_offset_finder")
    return -module.find_offset_between_files(first, second)["time_offset"]


def _audalign(recognizer_name: str, first: str, second: str) -> float:
    audalign = importlib.import_module("audalign")
    recognizer = getattr(audalign, recognizer_name)()
    recognizer.config.multiprocessing = False
    if recognizer_name == "FingerprintRecognizer":
        recognizer.fingerprint_file(second)
        found = audalign.recognize(first, recognizer=recognizer)
    else:
        found = audalign.recognize(first, second, recognizer=recognizer)
    return found["match_info"][os.path.basename(second)]["offset_seconds"][0]


RIVALS: dict[str, tuple[str, Callable[[str, str], float]]] = {
    "audio-offset-finder": ("audio_offset_finder", _offset_finder),
    "audalign, correlation": ("audalign", partial(_audalign, "CorrelationRecognizer")),
    "audalign, fingerprints": ("audalign", partial(_audalign, "FingerprintRecognizer")),
}
"""Each with the module that it needs."""


def main() -> None:
    module, find = RIVALS[sys.argv[1]]
    importlib.import_module(module)
    for first, second in json.load(sys.stdin):
        start_s, offset_s = sum(os.times()[:4]), None
        with contextlib.redirect_stdout(sys.stderr), contextlib.suppress(Exception):
            offset_s = float(find(first, second))
        print(json.dumps([offset_s, sum(os.times()[:4]) - start_s]), flush=True)


if __name__ == "__main__":
    main()
