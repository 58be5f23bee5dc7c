import numpy as np
import pytest

from builders import noise, speech
from micscout.lab.metrics import dnsmos
from micscout.lab.metrics.people_scores import cp_word_errors, diarisation_errors, matched
from micscout.offline import Utterance


def rows(*texts):
    return np.array([[mark == "x" for mark in text] for text in texts])


def test_diarisation_errors_of_each_kind_whatever_the_labels():
    true, found = rows("xxxxx.....", "...xxxxx.."), rows("..x..xxxx.", "xx.xx.....")
    assert diarisation_errors(true, found) == {"missed": 2, "false": 1, "confused": 1, "talk": 10}
    assert matched(true, found).tolist() == [1, 0] and matched(true, found[:1]).tolist() == [0, 0]


def test_a_word_with_the_wrong_speaker_counts_twice():
    pytest.importorskip("meeteval")
    reference = [Utterance(0, 1, "a", "One, two three."), Utterance(1, 2, "b", "four five")]
    assert cp_word_errors(reference, [Utterance(0, 1, "y", "one two"), Utterance(1, 2, "x", "Three four five")]) == [
        2,
        5,
    ]
    assert cp_word_errors(reference, []) == [5, 5]


@pytest.mark.skipif(not dnsmos.is_installed(), reason="needs the extra `scores`")
def test_dnsmos_prefers_clean_speech_at_any_level():
    clean = speech(5)
    assert dnsmos.overall(0.01 * clean) == pytest.approx(dnsmos.overall(clean), abs=0.01)
    assert dnsmos.overall(clean) > dnsmos.overall(clean + noise(len(clean), 0.5 * clean.std())) + 0.5
