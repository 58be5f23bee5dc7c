import numpy as np
import soundfile

from builders import RATE, noisy_copies
from micscout.offline import parallel
from micscout.offline.alignment import sketch
from micscout.offline.reading.inputs import open_files
from recorders import sketched


def test_processes_sketch_as_threads_do(tmp_path, monkeypatch):
    """The FLAC is found damaged on the way."""
    audio = noisy_copies(4, 20)
    for name, channels in (("two.wav", slice(2)), ("one.flac", 2), ("other.wav", 3)):
        soundfile.write(tmp_path / name, audio[:, channels], RATE)
    (tmp_path / "one.flac").write_bytes((tmp_path / "one.flac").read_bytes()[:-90_000])
    monkeypatch.setattr(sketch, "THREADS", 2)

    def contents():
        return [
            (own.recording.duration_s, own.recording.warnings, own.tail.tobytes(), own.wave(-9, 170_000).tobytes())
            for own in sketched(*open_files([tmp_path]))
        ]

    ours = contents()
    monkeypatch.setattr(parallel, "_PROCESSES_FROM_S", 0)
    monkeypatch.setattr(sketch, "OnsetWeighting", None)  # this process cannot stand in
    assert contents() == ours and ours[0][0] < 19 and ours[0][1] and np.frombuffer(ours[0][3], np.float32).any()
