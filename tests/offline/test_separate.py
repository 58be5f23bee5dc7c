import json
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyloudnorm
import pytest
import soundfile
import soxr
from click.testing import CliRunner
from pystoi import stoi

from builders import RATE, ROOT, noise, simulated, small_room, small_scene, write_files
from calls import call, own_track, since, turns_of, voice
from micscout.cli.main import cli
from micscout.common import MicscoutError
from micscout.lab.metrics.people_scores import diarisation_errors
from micscout.mixing import diarisation
from micscout.offline import Utterance, mix, separate
from micscout.offline.reading.segments import read_segments
from micscout.offline.writing import mixdown
from micscout.offline.writing.denoising import denoised
from micscout.offline.writing.recogniser import Word
from micscout.offline.writing.transcripts import utterances, write_transcript
from micscout.scenarios.corpus import Corpus

WHISPER = ROOT / ".venv" / "whisper"
SEATS = [[1.2, 1.2, 1.2], [3.8, 1.3, 1.2], [2.4, 3.3, 1.2]]
TURNS = [[[1, 5], [12, 16], [21, 24]], [[5.3, 9], [14, 18]], [[7.5, 11.7], [18.3, 20.8]]]
OVERLAPS = [(0, 14, 16), (1, 14, 16), (1, 7.5, 9), (2, 7.5, 9)]
ALONE = [(0, 1, 5), (1, 5.3, 7.5), (2, 9.1, 11.7), (0, 12, 14), (1, 16.1, 18), (2, 18.3, 20.8), (0, 21, 24)]


@cache
def table(music=False):
    """Three people share two stereo devices. Gives the simulation, and each one's voice."""
    talkers = [
        {"path": [{"time_s": 0, "position_m": seat}], "speaks_s": turns, "one_voice": True, "level_db": level_db}
        for seat, turns, level_db in zip(SEATS, TURNS, (0, -5, 2), strict=True)
    ]
    places = [[2.2, 1.9, 0.8], [2.34, 1.9, 0.8], [2.9, 2.1, 0.8], [2.9, 2.24, 0.8]]
    fan = {"sound": "pink", "snr_db": 8, "flutter_db": 8, "position_m": [4.6, 3.6, 1.0]}
    microphones = [{"name": name, "position_m": place} for name, place in zip("abcd", places, strict=True)]
    scene = small_scene(25, talker=talkers, microphone=microphones, noise=[{"snr_db": 30}, *[fan] * music])
    return simulated(scene), Corpus().material(scene).speech


def devices(audio):
    return [audio[:, :2], soxr.resample(audio[5000:, 2:], 1e6, 1e6 + 70)]


def during(signal, start_s, end_s):
    return signal[..., round(start_s * RATE) : round(end_s * RATE)]


def level_db(signal):
    return 20 * np.log10(signal.std() + 1e-9)


def estoi(dry, signal, *span):
    return stoi(during(dry, *span), during(np.roll(signal, -70), *span), RATE, extended=True)


def tracks_of(result):
    return np.array([soundfile.read(person.path)[0] for person in result.people])


def diarisation_error(result, talking):
    middles_s = (np.arange(len(talking)) + 1) * 0.032 - result.start_s
    found = [
        np.any([(middles_s >= a) & (middles_s < b) for a, b, label in result.turns if label == person.label], axis=0)
        for person in result.people
    ]
    errors = diarisation_errors(talking.T, np.array(found))
    return sum(errors.values()) / errors["talk"] - 1


@pytest.fixture(scope="module")
def separated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("people")
    return separate(devices(table()[0].audio), folder / "out", RATE, turns=folder / "out" / "turns.rttm")


def test_people_who_share_devices_are_found_with_their_turns(separated):
    assert [person.label for person in separated.people] == ["person-1", "person-2", "person-3"]
    assert diarisation_error(separated, table()[0].talking) < 0.12 and not separated.warnings
    assert read_segments(separated.people[0].path.with_name("turns.rttm")) == list(map(pytest.approx, separated.turns))
    assert [person.talk_s for person in separated.people] == pytest.approx([11, 7.7, 6.7], abs=1.5)


def test_an_overlap_is_taken_apart(separated):
    (room, voices), tracks = table(), tracks_of(separated)
    for who, *span in OVERLAPS:
        assert estoi(voices[who], tracks[who], *span) > max(estoi(voices[who], x, *span) for x in room.audio.T) + 0.12


def test_each_turn_is_in_its_own_track_alone_at_one_level(separated):
    tracks = tracks_of(separated)
    assert tracks.shape == (3, pytest.approx(25 * RATE, abs=200))
    assert np.ptp([level_db(during(tracks[who], *span)) for who, *span in ALONE]) < 4
    assert [pyloudnorm.Meter(RATE).integrated_loudness(track) for track in tracks] == pytest.approx([-23] * 3, abs=0.5)
    for who, start_s, end_s in ALONE:
        inner = during(tracks, start_s + 0.3, end_s - 0.3)
        assert level_db(np.delete(inner, who, 0).sum(axis=0)) < level_db(inner[who]) - 25


def test_the_sum_loses_no_word(separated):
    words = table()[0].dry[: 24 * RATE].reshape(-1, RATE // 5).std(axis=1)
    heard = np.roll(tracks_of(separated).sum(axis=0), -70)[: 24 * RATE].reshape(-1, RATE // 5).std(axis=1)
    ratios_db = 20 * np.log10((heard + 1e-9) / (words + 1e-9))[words > 0.2 * np.median(words)]
    assert ratios_db.min() > np.median(ratios_db) - 15


def test_a_mix_has_a_filter_for_each_person_who_shares_a_microphone(tmp_path, monkeypatch):
    room, voices = table()

    def score():
        out = soundfile.read(mix(room.audio[:, :2], tmp_path / "mix.wav", RATE, combine=2).path)[0]
        return np.mean([estoi(voices[who], out, *span) for who, *span in ALONE])

    with_people = score()
    monkeypatch.setattr(mixdown.Mixdown, "tell_people_apart", lambda *_: None)
    assert with_people > score() + 0.01


def test_a_fan_is_no_person(tmp_path):
    room, _ = table(music=True)
    result = separate(room.audio, tmp_path, RATE)
    assert len(result.people) == 3 and diarisation_error(result, room.talking) < 0.25


def test_labels_last_through_many_windows_and_a_recorders_pause(tmp_path, monkeypatch):
    monkeypatch.setattr(diarisation, "_WINDOW_CELLS", 80)
    monkeypatch.setattr(mixdown, "_CORE_S", 9.0)
    room, _ = table()
    first, second = devices(room.audio)
    result = separate([first, np.delete(second, np.s_[9 * RATE : 13 * RATE + 37], 0)], tmp_path, RATE)
    assert len(result.people) == 3 and diarisation_error(result, room.talking) < 0.15
    assert min(level_db(during(tracks_of(result)[who], *span)) for who, *span in ALONE) > -30


@pytest.mark.parametrize("count", [1, 2])
def test_the_number_of_people_can_be_given(tmp_path, count):
    result = separate(table()[0].audio[: 13 * RATE], tmp_path, RATE, people=count)
    assert len(result.people) == count and not result.warnings
    assert min(level_db(during(tracks_of(result).sum(axis=0), *span)) for _, *span in ALONE[:3]) > -32


def test_segments_name_the_people_and_no_name_leaves_the_folder(tmp_path):
    room, voices = table()
    names = ["Zoë", "../up", "<b>"]
    segments = [(a, b, name) for name, turns in zip(names, TURNS, strict=True) for a, b in turns] + [(90, 95, "late")]
    result = separate(devices(room.audio), tmp_path / "out", RATE, segments=segments)
    assert [person.label for person in result.people] == names
    assert all(person.path.resolve().is_relative_to(tmp_path / "out") for person in result.people)
    assert result.warnings == ["there is no track for late, whose segments lie outside the recordings"]
    assert (
        estoi(voices[1], tracks_of(result)[1], 14, 16) > max(estoi(voices[1], x, 14, 16) for x in room.audio.T) + 0.12
    )


@pytest.mark.parametrize(("microphones", "why"), [(1, "one microphone cannot"), (4, "all talk comes from one place")])
def test_with_nothing_to_tell_apart_there_is_one_track_and_a_word(tmp_path, microphones, why):
    room = small_room(12)
    result = separate(room.audio[:, :microphones], tmp_path, RATE)
    assert len(result.people) == 1 and len(result.warnings) == 1 and why in result.warnings[0]
    assert estoi(room.dry, tracks_of(result)[0], 1, 12) > estoi(room.dry, room.audio[:, 0], 1, 12) - 0.01


def test_the_tracks_of_a_call_pass_through_whole_and_the_guide_stands_in(tmp_path):
    own = [own_track(0), since(own_track(1), 6)]
    during(own[0], 5, 5.15)[:] += noise(2400, 0.003)  # a murmur while the other talks
    result = separate([*own, call()], tmp_path, RATE, names=["host", "guest", "call"])
    host, guest = tracks_of(result)
    assert [person.microphone for person in result.people] == ["host", "guest"]
    assert np.corrcoef(host[: len(own[0])], own[0])[0, 1] > 0.995
    assert np.corrcoef(during(host, 4.9, 5.3), during(own[0], 4.9, 5.3))[0, 1] > 0.99
    assert min(level_db(during(guest, start_s + 0.4, start_s + 2)) for start_s, _ in turns_of(1)) > -30


def test_the_command_at_48_khz_and_again_with_fewer_people(tmp_path):
    soundfile.write(tmp_path / "in.wav", soxr.resample(table()[0].audio[: 13 * RATE], RATE, 48_000), 48_000, "PCM_24")
    words = ["separate", str(tmp_path), "--out", str(tmp_path / "out")]
    found = json.loads(CliRunner().invoke(cli, [*words, "--json"]).stdout)
    assert set(found) == {"microphones", "people", "sample_rate", "start_s", "duration_s", "turns"}
    assert [set(person) for person in found["people"]] == [{"label", "path", "microphone", "talk_s"}] * 3
    assert {turn["label"] for turn in found["turns"]} == {person["label"] for person in found["people"]}
    about = soundfile.info(found["people"][2]["path"])
    assert (about.samplerate, about.subtype, about.duration) == (48_000, "PCM_24", 13)
    again = separate(tmp_path, tmp_path / "out", people=2)
    assert len(again.microphones) == 4 and again.warnings[-1].endswith("person-3.wav is left from an earlier run")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"people": 0}, "from 1 to 16"),
        ({"people": 2, "segments": [(0, 1, "x")]}, "leave out --people"),
        ({"segments": []}, "from 1 to 16 people, not 0"),
        ({"segments": [(i, i + 1, str(i)) for i in range(17)]}, "not 17"),
        ({"segments": [(50, 60, "x")]}, "none of the segments"),
        ({"segments": [(0, 1, "a")], "out": "."}, "one of the recordings"),
        ({"out": "a.wav"}, "not a folder"),
        ({"turns": "nowhere/t.txt"}, "there is no folder"),
        ({"transcript": "said.doc"}, "end its name in one of"),
        ({"transcript": "t.txt", "turns": "t.txt"}, "two outputs"),
        ({"transcript": "said.srt", "asr": Path("none")}, "has no model.bin"),
        ({"asr": "tiny"}, "--transcript"),
        ({"rate": 10}, "outside"),
    ],
)
def test_what_cannot_work_is_refused_and_nothing_is_written(tmp_path, monkeypatch, settings, message):
    monkeypatch.chdir(tmp_path)
    before = {path: path.read_bytes() for path in write_files(tmp_path, small_room().audio[: 3 * RATE, :2])}
    with pytest.raises(MicscoutError, match=message):
        separate(tmp_path, **{"out": "out"} | settings)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.skipif(not WHISPER.exists() or not find_spec("faster_whisper"), reason="needs `make whisper`")
def test_a_transcript_has_the_words_with_their_speakers_and_none_in_a_silence(tmp_path):
    tracks = [np.r_[voice(who)[: 11 * RATE], np.zeros(20 * RATE)] + noise(31 * RATE, 3e-4, who) for who in (0, 1)]
    result = separate(tracks, tmp_path, RATE, align="none", transcript=tmp_path / "said.json", asr=WHISPER)
    said = json.loads((tmp_path / "said.json").read_text())
    assert [(own["speaker"], own["words"]) for own in said] == [own[2:] for own in result.transcript]
    assert all(own["end_time"] < 11.5 for own in said)
    for who, word in enumerate(("train", "swans")):
        own = [u for u in result.transcript if u.label == f"person-{who + 1}"]
        assert word in " ".join(u.text for u in own).lower()
        assert all(any(a - 0.4 < u.start_s < u.end_s < b + 0.4 for a, b in turns_of(who)) for u in own)
    assert not separate(noise(5 * RATE, 0.01), tmp_path, RATE, transcript=tmp_path / "said.vtt", asr=WHISPER).transcript


def test_long_turns_become_short_subtitles():
    words = [Word(i / 2, i / 2 + 0.4, " word", 0) for i in range(40)] + [
        Word(30.2, 30.2, " Yes", 1),
        Word(40, 41, " ...", 2),
    ]
    said = list(utterances(words, [(0.1, 20), (29, 30), (40, 41)], "a"))
    assert " ".join(own.text for own in said) == "word " * 40 + "Yes"
    assert all(0.19 < own.end_s - own.start_s <= 7 for own in said) and (said[0].start_s, said[-1].end_s) == (0.1, 30)


@pytest.mark.parametrize("suffix", ["srt", "vtt", "txt"])
def test_names_and_words_stay_text(tmp_path, suffix):
    write_transcript(
        path := tmp_path / f"t.{suffix}", [Utterance(3661.5, 3662, "<i>\n\n2\x1b", "a --> b {\\an8}")], "s"
    )
    text = path.read_text("utf-8")
    assert (
        "01:01:01" in text
        and "\x1b" not in text
        and len(text.strip().splitlines()) == {"srt": 3, "vtt": 4, "txt": 1}[suffix]
    )
    assert suffix == "txt" or ("<i>" not in text and len(re.findall("-->", text)) == 1)


needs_rnnoise = pytest.mark.skipif(not find_spec("pyrnnoise"), reason="needs the extra `denoise`")


@needs_rnnoise
@pytest.mark.parametrize("rate", [8000, 44_100])
def test_denoising_takes_out_noise_up_to_its_limit_and_keeps_the_voice_in_time(rate):
    clean = soxr.resample(np.r_[voice(0)[: 5 * RATE], np.zeros(3 * RATE)], RATE, rate)
    noisy = np.float32(clean + noise(len(clean), 0.01))
    out = np.concatenate(list(denoised(np.array_split(noisy, 7), rate, len(noisy))))
    assert len(out) == len(noisy) and level_db(out[5 * rate :]) - level_db(noisy[5 * rate :]) == pytest.approx(
        -14, abs=1.5
    )
    assert level_db((out - clean)[: 4 * rate]) < level_db((noisy - clean)[: 4 * rate])


@needs_rnnoise
def test_denoising_is_off_unless_it_is_asked_for(tmp_path):
    noisy = voice(0)[: 8 * RATE] + noise(8 * RATE, 0.005)
    plain, quiet = (
        soundfile.read(mix(noisy, tmp_path / "m.wav", RATE, **more).path)[0] for more in ({}, {"denoise": True})
    )
    assert level_db(during(quiet, 5, 8)) < level_db(during(plain, 5, 8)) - 10
    plain, quiet = (tracks_of(separate(noisy, tmp_path / "p", RATE, **more))[0] for more in ({}, {"denoise": True}))
    assert level_db(during(quiet, 5, 8)) < level_db(during(plain, 5, 8)) - 10
