"""Nothing that holds sound is skipped without a word, and any number of files can be open."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from builders import RATE, noise, small_room
from media import PICTURE, ffmpeg
from micscout.common import MicscoutError
from micscout.offline import rank
from micscout.offline.reading.inputs import open_files


def test_a_voice_memo_and_two_videos(room_files, tmp_path):
    for source, name in zip((room_files[i] for i in (0, 1, 3)), ("near.m4a", "mid.MP4", "far.webm"), strict=True):
        ffmpeg("-i", source, *PICTURE * (name != "near.m4a"), "-ar", 48000, tmp_path / name)
    result = rank(tmp_path)
    assert [(m.name, m.status) for m in result.microphones] == [("near", "ok"), ("mid", "ok"), ("far", "ok")]
    plain = rank([room_files[i] for i in (3, 1, 0)])
    assert [m.offset_s for m in result.microphones] == pytest.approx([m.offset_s for m in plain.microphones], abs=0.004)
    assert result.warnings == []


def test_whatever_is_passed_over_is_named_if_it_holds_sound(room_files, tmp_path):
    takes = tmp_path / "takes"
    skipped = [".hidden.wav", ".Trash/old.wav", "take.wav.old-1", "no extension", "truth/dry.wav"]
    for name in ("a.wav", *skipped):
        (takes / name).parent.mkdir(exist_ok=True, parents=True)
        shutil.copy(room_files[0], takes / name)
    for name in ("notes.txt", "truth/coherence.csv", "._a.wav", "broken.m4a"):
        (takes / name).write_text("1,2\n")
    ffmpeg(*PICTURE, takes / "silent.mp4", "-frames:v", 1, takes / "photo.jpg")
    (takes / "elsewhere").symlink_to(room_files[0].parent)
    (takes / "gone.wav").symlink_to("nothing")
    (recording,) = open_files([takes])
    said = "\n".join(recording.warnings)
    assert recording.names == ["a"] and "silent.mp4 as audio: it has no sound track" in said
    assert all(name in said for name in (*skipped, "broken.m4a", "elsewhere", "gone.wav"))
    assert not any(name in said for name in ("notes.txt", "coherence", "._a", "photo"))
    (takes / "a.wav").unlink()
    with pytest.raises(MicscoutError, match=r"no audio files.*passed over"):
        open_files([takes])


def test_an_untagged_mix_is_known_by_the_recording_that_it_repeats(room_files, tmp_path):
    near, mid = small_room(12).audio[2000 : 2000 + 81 * 2048 + 512, :2].T
    soundfile.write(tmp_path / "best.wav", near * np.geomspace(0.3, 1, len(near)), RATE)
    soundfile.write(tmp_path / "mid.wav", mid, RATE)  # a microphone that has the same form by chance
    recordings = open_files([room_files[0], tmp_path])
    assert [r.names for r in recordings] == [["a"], ["mid"]] and "best.wav: it repeats" in recordings[0].warnings[0]


@pytest.mark.parametrize("hard", [64, None], ids=["a hard limit", "a soft limit"])
def test_more_files_than_the_limit_on_open_files(tmp_path, hard):
    near = small_room(12).audio[RATE : RATE + 6000, 0]
    for i in range(70):
        soundfile.write(tmp_path / f"{i}.{('wav', 'flac', 'ogg')[i % 3]}", near + noise(6000, 0.01, i), RATE)
    script = (
        "import resource, sys\n"
        "from micscout.offline import rank\n"
        f"resource.setrlimit(resource.RLIMIT_NOFILE, (64, {hard} or resource.getrlimit(resource.RLIMIT_NOFILE)[1]))\n"
        "print(len(rank(sys.argv[1], align='none', estimator='loudest').microphones))"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", script, tmp_path], text=True) == "70\n"
