"""What `rank` is measured against: a command that reads a folder's 16-bit mono files, and takes their spectra.

It runs on one core, in batches that fit the cache, and is spared page faults as `rank` is. With `usual` after the
folder it calls NumPy's FFT in the usual way, which takes single precision in and out but works in double.
"""

import sys
from pathlib import Path

import numpy as np
import soundfile

from ...common.grid import BLOCK, HOP, WINDOW, spectra, split_blocks
from ...common.process_setup import keep_freed_memory

_BATCH_BLOCKS = 256


def main(folder: Path, usual: bool) -> None:
    keep_freed_memory()
    for path in sorted(folder.glob("*.wav")):
        for samples in soundfile.blocks(path, (_BATCH_BLOCKS + 1) * HOP, overlap=BLOCK - HOP, dtype="int16"):
            if len(samples) >= BLOCK:
                blocks = split_blocks(samples * np.float32(2**-15))
                np.fft.rfft(blocks * WINDOW) if usual else spectra(blocks)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] == ["usual"])
