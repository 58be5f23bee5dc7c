import pytest

from micscout.common import MicscoutError
from micscout.scenarios.corpus import Corpus
from micscout.scenarios.protocols import scored_scenes
from micscout.scenarios.suites import suite_scenes


def split(name, corpus):
    scored = scored_scenes(name, corpus, 0)
    return [scene for scene in suite_scenes(name, corpus) if scene not in scored], scored


def test_the_papers_split_shares_its_layouts_but_no_path_in_the_same_room():
    trained, scored = split("paper", Corpus())
    assert (len(trained), len(scored)) == (84, 36)
    assert {s.microphone for s in trained} == {s.microphone for s in scored} and len({s.room for s in scored}) == 3
    assert {(s.room, s.talker[0].path) for s in trained}.isdisjoint((s.room, s.talker[0].path) for s in scored)


def test_the_obstructed_split_shares_its_room_but_no_obstruction(real_corpus):
    trained, scored = split("obstructed", real_corpus)
    assert (len(trained), len(scored)) == (24, 12)
    (layout,) = {(s.room.responses, *(m.channel for m in s.microphone)) for s in trained + scored}
    assert layout[0] in real_corpus.measured_rooms().for_training and len(set(layout[1:])) == 10
    assert {s.microphone for s in trained}.isdisjoint(s.microphone for s in scored)


def test_a_suite_whose_microphones_move_has_no_such_split():
    with pytest.raises(MicscoutError, match="paper and obstructed, not 'household'"):
        scored_scenes("household", Corpus(), 0)
