"""Files written and decoded by the ffmpeg command, which is another build than the one that micscout reads with."""

import struct
import subprocess

import numpy as np
import soundfile

from builders import RATE
from micscout.common.audio_io.audiofile import AudioFile

PICTURE = ("-f", "lavfi", "-i", "color=s=32x32:r=5:d=4")


def ffmpeg(*arguments):
    command = ["ffmpeg", "-nostdin", "-v", "error", "-y", *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout


def decoded(path):
    return np.frombuffer(ffmpeg("-i", path, "-f", "f32le", "-"), "<f4")


def read(path, hold=True):
    with AudioFile(path, hold) as file:
        return np.concatenate(list(file.chunks(4096))), file


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def recorder_file(path, channels, names=(), subtype="PCM_16", before=b"", after=b""):
    """A WAV whose iXML names its tracks, between any other chunks."""
    soundfile.write(path, np.array(channels).T, RATE, subtype, format="WAV")
    track = "<TRACK><INTERLEAVE_INDEX>{}</INTERLEAVE_INDEX><NAME>{}</NAME></TRACK>"
    tracks = "".join(track.format(*pair) for pair in enumerate(names, 1))
    xml = chunk(b"iXML", f"<BWFXML><TRACK_LIST>{tracks}</TRACK_LIST></BWFXML>".encode()) if names else b""
    path.write_bytes(chunk(b"RIFF", b"WAVE" + before + xml + path.read_bytes()[12:] + after))
    return path
