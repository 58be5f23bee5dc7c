import shutil

import pytest

from micscout.common import MicscoutError
from micscout.lab.training.held_out import refuse_test_data
from micscout.lab.training.recipe import varied_scene
from micscout.scenarios.corpus import SYNTHETIC_SPEECH, Corpus
from micscout.scenarios.suites import suite_scenes


@pytest.fixture
def sets(tmp_path):
    """They lie in somebody's home folder, which happens to be named `test`."""
    for split in ("speech/train/one", "speech/test/two", "LibriSpeech/test-clean/three"):
        shutil.copytree(SYNTHETIC_SPEECH, tmp_path / "test" / split)
    (tmp_path / "test" / "alias").symlink_to(tmp_path / "test" / "speech" / "test")
    return tmp_path / "test"


@pytest.mark.parametrize("folder", ["speech", "speech/test", "speech/test/two", "LibriSpeech", "alias"])
@pytest.mark.parametrize("option", ["speech", "noise", "music"])
def test_a_test_split_is_found_above_below_and_behind_a_link(sets, folder, option):
    refuse_test_data(Corpus(**{option: sets / "speech" / "train"}))
    with pytest.raises(MicscoutError, match="never trained on"):
        refuse_test_data(Corpus(**{option: sets / folder}))


def test_training_scenes_keep_to_their_rooms_and_their_minutes_of_television(real_corpus):
    scenes = [varied_scene(index, 0, real_corpus) for index in range(2700, 3300)]
    rooms = {scene.room.responses for scene in scenes}
    assert rooms == {None, *real_corpus.measured_rooms().for_training}
    assert rooms.isdisjoint(real_corpus.measured_rooms().held_out)

    def excerpts(scenes):
        return [s.excerpt for scene in scenes for s in scene.talker + scene.loudspeaker if s.sound == "television"]

    held_out = excerpts(suite_scenes("wake", real_corpus, trials=4))
    assert max(end for _, end in excerpts(scenes)) <= min(start for start, _ in held_out)
