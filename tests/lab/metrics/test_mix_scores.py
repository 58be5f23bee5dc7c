import json

import numpy as np
import pytest

from builders import RATE, ROOT, noise, speech
from micscout.lab.metrics import recognition
from micscout.lab.metrics.mix_scores import TurnScorer
from micscout.lab.metrics.recognition import utterances, word_errors
from micscout.scenarios import truth
from network import assert_refused, cli

WHISPER = ROOT / ".venv" / "whisper"


def evaluated(tmp_path, seconds, *options):
    scene = (ROOT / "scenarios" / "presets" / "meeting.toml").read_text()
    (tmp_path / "short.toml").write_text(scene.replace("duration_s = 40", f"duration_s = {seconds}"))
    study = ["--suite", tmp_path / "short.toml", "--estimator", "scout", "--jobs", 1, "--out", tmp_path, "--json"]
    result = cli("evaluate", *study, *options)
    assert result.returncode == 0, result.stderr
    results = json.loads(result.stdout)
    return results["results"][0], {row["mix"]: row for row in results["mixes"]}


def test_a_turn_that_fades_shows_in_its_level_and_one_that_is_lost_in_its_estoi():
    time = np.arange(12 * RATE) / RATE
    voices = [speech(12) * (time < 6), speech(12, 20) * (time > 4)]
    scorer = TurnScorer(voices, np.stack([truth.talking(voice) for voice in voices], axis=1))
    even, faded, lost = (scorer(voices[0] + second) for second in (voices[1], voices[1] / 100, noise(len(time), 1e-4)))
    assert min(even["alone"]) > 0.95 and max(even["overlapped"]) < 0.8
    assert np.subtract(even["level_db"], faded["level_db"]) == pytest.approx([0, 40], abs=0.5)
    assert faded["alone"][1] > 0.9 and lost["alone"][1] < 0.1


def test_evaluate_sets_mix_beside_the_simple_mixes(tmp_path):
    _, mixes = evaluated(tmp_path, 18, "--drift-ppm", 80)
    order = ["plain sum", "gain sharing", "mix --combine 1", "mix --combine 4"]
    assert sorted(order, key=lambda name: mixes[name]["estoi_alone"]) == order
    assert mixes["mix --combine 1"]["over_hindsight"] > -0.02 and mixes["mix --combine 4"]["over_hindsight"] > 0.05
    assert mixes["mix --combine 4"]["worst_spread_db"] < 6 and len(mixes["plain sum"]["turns"][0]["level_db"]) >= 4
    assert "| gain sharing | 0." in (tmp_path / "report.md").read_text()


@pytest.mark.parametrize(
    ("heard", "errors"), [("a b c d", 0), ("a x c d", 1), ("a c d", 1), ("x a b d", 2), ("", 4), ("a " * 50, 4)]
)
def test_word_errors(heard, errors):
    assert word_errors(["a", "b", "c", "d"], heard.split()) == errors


def test_utterances_are_cut_in_pauses_and_hold_speech():
    time = np.arange(28 * RATE) / RATE
    found = utterances(noise(len(time)) * (time < 19.5) * (np.abs(time - 6) > 0.2) * (np.abs(time - 15) > 0.2))
    assert [utterance.start / RATE for utterance in found] == pytest.approx([0, 6, 15], abs=0.2)


@pytest.mark.skipif(not WHISPER.is_dir(), reason="needs a recogniser: make whisper")
def test_a_recogniser_errs_less_on_the_combined_mix_than_on_a_sum(tmp_path):
    scout, mixes = evaluated(tmp_path, 9, "--asr", WHISPER)
    assert mixes["mix --combine 4"]["word_errors"] < min(mixes["plain sum"]["word_errors"], 0.3)
    assert 0 <= scout["word_errors"] < 1 and "model-labelled" in (tmp_path / "report.md").read_text()


@pytest.mark.skipif(not WHISPER.is_dir(), reason="needs a recogniser: make whisper")
def test_an_utterance_that_is_drowned_is_still_heard_in_the_language_of_the_dry_speech(monkeypatch):
    heard, transcribe = [], recognition.transcribe
    monkeypatch.setattr(recognition, "transcribe", lambda *given: heard.append(transcribe(*given)) or heard[-1])
    errors, words = recognition.Recogniser(WHISPER, speech(5))([noise(5 * RATE)])
    assert [transcript.language for transcript in heard] == ["en", "en"] and errors > 0.8 * words > 0


def test_a_folder_that_is_no_recogniser_is_refused_and_nothing_is_fetched(tmp_path):
    (tmp_path / "model.bin").touch()
    assert_refused(cli("evaluate", "--suite", "paper", "--asr", tmp_path, "--out", tmp_path), "no tokenizer.json")
