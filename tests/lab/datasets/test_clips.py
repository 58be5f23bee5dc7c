import shutil
import subprocess
import sys

import soundfile

from micscout.common.audio_io.audiofile import find_audio, load_audio
from micscout.lab.datasets.clips import digest, listed_clips
from micscout.scenarios.corpus import Corpus
from micscout.scenarios.suites import paper_scene


def rebuild(*folders):
    return subprocess.run(
        [sys.executable, "-m", "micscout.lab.datasets.clips", *folders], capture_output=True, text=True
    )


def test_no_speaker_is_in_both_splits():
    speech = [clip["path"].split("/") for clip in listed_clips() if clip["path"].startswith("speech/")]
    train, test = ({speaker for _, own, speaker, _ in speech if own == split} for split in ("train", "test"))
    assert train and test and train.isdisjoint(test)


def test_the_list_is_that_of_the_real_audio(real_corpus):
    data, clips = real_corpus.rooms.parent, listed_clips()
    present = {
        path for folder in {clip["path"].partition("/")[0] for clip in clips} for path in find_audio(data / folder)
    }
    assert present == {data / clip["path"] for clip in clips}
    speech = [clip for clip in clips if clip["path"].startswith("speech/")][::10]
    assert [digest(load_audio(data / clip["path"])) for clip in speech] == [clip["digest"] for clip in speech]


def test_speech_that_is_rebuilt_from_downloads_gives_the_same_trials(real_corpus, tmp_path):
    data, downloads, new = real_corpus.rooms.parent, tmp_path / "downloads", tmp_path / "data"
    wanted = [clip for clip in listed_clips() if clip["path"].startswith("speech/test")]
    for clip in wanted:
        (download := downloads / "unpacked" / clip["file"]).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(download, *soundfile.read(data / clip["path"], dtype="int16"))
    shutil.copy(download, downloads / f"Home{download.suffix}")  # not the piece of music of that name

    result = rebuild(downloads, new)
    lines = {" ".join(line.split()) for line in result.stdout.splitlines()}
    assert {f"speech/test {len(wanted)} the same samples", "music/test 1 other samples"} <= lines, result.stderr
    assert {"music/test 2 not downloaded", "television 1 to be made by hand"} <= lines
    theirs, ours = (Corpus(folder / "speech" / "test") for folder in (new, data))
    for scene in (paper_scene(index, 0, ours) for index in (0, 3)):
        assert theirs.material(scene).digest() == ours.material(scene).digest()
    assert "nothing is overwritten" in rebuild(downloads, new).stderr
