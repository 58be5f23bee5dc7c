"""Compares micscout's decoded length with the ffmpeg command's, for all that the command can write.

    python tests/fuzz/every_format.py

It tries each container with its default codec, to a file and to a pipe, and each codec in the first of three
containers that takes it. It fails if a file is read to another length, or with a warning. Refusals are listed.
"""

import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile

from micscout.common.audio_io.audiofile import AudioFile
from micscout.common.errors import MicscoutError

SECONDS = 3
NOT_ONE_FILE = {
    "dash", "fifo", "fifo_test", "hds", "hls", "image2", "rtp", "rtp_mpegts", "rtsp", "sap", "segment",
    "smoothstreaming", "stream_segment", "tee", "webm_chunk", "webm_dash_manifest",
}  # fmt: skip


def ffmpeg(*arguments):
    return subprocess.run(["ffmpeg", "-nostdin", "-v", "0", "-y", *map(str, arguments)], capture_output=True)


def listed(kind, flag=""):
    rows = [line.split() for line in ffmpeg(kind).stdout.decode().partition("--\n")[2].splitlines()]
    return [row[1].split(",")[0] for row in rows if row[0].startswith(flag)]


def written(source, container, codec, piped):
    path = source.with_name(f"{codec or 'default'}{'-piped' * piped}.{container}")
    for shape in (("-ar", 48000), ("-ar", 8000), ("-ar", 44100, "-ac", 2)):
        options = (*shape, "-strict", -2, *(("-c:a", codec) if codec else ()), "-f", container)
        if not (result := ffmpeg("-i", source, *options, "-" if piped else path)).returncode:
            if piped:
                path.write_bytes(result.stdout)
            return path
    return None


def files(source):
    for container in sorted(set(listed("-muxers")) - set(listed("-devices")) - NOT_ONE_FILE):
        if path := written(source, container, None, piped=False):
            yield from filter(None, (path, written(source, container, None, piped=True)))
    for codec in listed("-encoders", "A"):
        if path := next(filter(None, (written(source, c, codec, False) for c in ("matroska", "wav", "nut"))), None):
            yield path


def verdict(path):
    expected_s = len(ffmpeg("-i", path, "-ac", 1, "-ar", 8000, "-f", "u8", "-").stdout) / 8000
    try:
        with AudioFile(path) as file:
            found_s = sum(map(len, file.chunks(1 << 16))) / file.rate
    except MicscoutError:
        return "refused" if 0 < expected_s < 2 * SECONDS else "read by neither"
    if file.warnings or abs(found_s - (expected_s or SECONDS)) > 0.03:
        return "wrong"
    return "the same" if expected_s else "read by micscout alone"


if __name__ == "__main__":
    counts = Counter()
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(f"{folder}/source.wav", np.random.default_rng(0).normal(0, 0.05, SECONDS * 16_000), 16_000)
        for found in files(Path(folder, "source.wav")):
            counts[outcome := verdict(found)] += 1
            if outcome in ("wrong", "refused"):
                print(f"{found.name}: {outcome}")
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.most_common()))
    sys.exit(counts["wrong"] > 0 or not counts["the same"])
