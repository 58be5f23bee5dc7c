"""The keywords through which the commands use the public functions."""

import numpy as np
import pytest
import soundfile

from builders import RATE, noisy_copies
from micscout.common import MicscoutError
from micscout.offline import align, mix, rank


def test_rank_writes_its_outputs_for_arrays_and_need_not_keep_the_estimates(tmp_path):
    audio, paths = noisy_copies(2, 3), {"frames": "f.csv", "plot": "p.svg", "mix": "m.wav"}
    whole = rank(audio, RATE)
    for _ in range(2):  # the second run replaces the first one's files
        brief = rank(audio, RATE, keep_estimates=False, **{key: str(tmp_path / name) for key, name in paths.items()})
    assert brief.microphones == whole.microphones and brief.utility.shape == (0, 2)
    assert len(brief.time_s) == len(brief.active) == len(brief.talkers) == 0
    written = np.genfromtxt(tmp_path / "f.csv", delimiter=",", skip_header=1)
    assert written == pytest.approx(np.column_stack([whole.time_s, whole.utility]), abs=1e-3, nan_ok=True)
    assert "<svg" in (tmp_path / "p.svg").read_text()
    assert soundfile.info(tmp_path / "m.wav").duration == pytest.approx(3, abs=0.2)


def test_rank_does_not_write_over_its_segments(tmp_path):
    (path := tmp_path / "turns.csv").write_text("start_s,end_s,label\n0,1,a\n")
    with pytest.raises(MicscoutError, match="holds the segments"):
        rank(noisy_copies(2, 3), RATE, segments=str(path), frames=path)


@pytest.mark.parametrize(
    ("function", "out", "stages"),
    [
        (rank, [], ["ranking"]),
        (align, ["a"], ["ranking", "writing"]),
        (mix, ["a.wav"], ["ranking", "mixing", "writing"]),
    ],
)
def test_progress_is_told_of_each_stage_to_its_end(tmp_path, function, out, stages):
    shares = {}

    def progress(stage, done, total):
        shares[stage] = done / total

    function(noisy_copies(2, 3), *(tmp_path / name for name in out), RATE, progress=progress)
    assert list(shares) == stages and list(shares.values()) == pytest.approx([1] * len(stages), abs=0.1)
