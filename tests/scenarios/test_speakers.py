import numpy as np
import pytest
import soundfile

from builders import RATE
from micscout.scenarios.corpus import Corpus
from micscout.scenarios.suites import paper_scene

READERS = {19: "F", 26: "M", 27: "M"}
"""Each reads a tone of ten times their number in Hz."""


@pytest.fixture
def librispeech(tmp_path):
    lines = [";ID  |SEX| SUBSET           |MINUTES| NAME"]
    for reader, sex in READERS.items():
        lines.append(f"{reader:<5}| {sex} | dev-clean        | 8.02  | |A name with bars|")
        for chapter in range(100, 104):
            (folder := tmp_path / "LibriSpeech" / "dev-clean" / str(reader) / str(chapter)).mkdir(parents=True)
            tone = np.sin(2 * np.pi * 10 * reader * np.arange(RATE) / RATE) / 2
            soundfile.write(folder / f"{reader}-{chapter}-0000.flac", tone, RATE)
            (folder / f"{reader}-{chapter}.trans.txt").write_text(f"{reader}-{chapter}-0000 A TONE\n")
    (tmp_path / "LibriSpeech" / "SPEAKERS.TXT").write_text("\n".join(lines))
    return tmp_path / "LibriSpeech"


def readers_in(signal):
    spectrum = np.abs(np.fft.rfft(signal[2 * RATE : 12 * RATE]))
    return {reader for reader in READERS if spectrum[100 * reader - 5 : 100 * reader + 5].max() > spectrum.max() / 10}


@pytest.mark.parametrize("folder", ["", "dev-clean"])
def test_librispeech_tells_the_sex_of_its_readers(librispeech, folder):
    corpus = Corpus(librispeech / folder)
    female, male = (corpus.material(paper_scene(index, 0, corpus)).speech[0] for index in (0, 3))
    assert (readers_in(female), readers_in(male)) == ({19}, {26, 27})


@pytest.mark.parametrize("seed", range(3))
def test_the_chapters_of_one_reader_are_one_voice(librispeech, seed):
    scene = paper_scene(0, seed, corpus := Corpus(librispeech))
    talker = scene.talker[0].model_copy(update={"sex": None, "one_voice": True})
    voices = corpus.material(scene.model_copy(update={"talker": (talker,) * 3})).speech
    assert sorted(reader for voice in voices for reader in readers_in(voice)) == list(READERS)
