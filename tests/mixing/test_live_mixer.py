import numpy as np
import pytest

from builders import RATE, noise, speech
from micscout.mixing.levels import SPEECH_RMS
from micscout.mixing.live_mixer import DELAY_HOPS, LiveMixer, best_switch


def talk(seconds):
    return speech(seconds) + noise(round(seconds * RATE), 1e-5)


def mix(signals, choices, talking_from=0):
    """`choices` maps a frame to a name. Audio and choices arrive as they do live."""
    mixer, out, name = LiveMixer(), [], None
    for frame in range(3, len(signals["a"]) // 512 - 4, 4):
        for own, signal in signals.items():
            mixer.add_audio(own, frame - 3, signal.reshape(-1, 512)[frame - 3 : frame + 1].astype(np.float32))
        mixer.choose(frame, name := choices.get(frame, name), frame >= talking_from)
        out.append(mixer.render(frame - DELAY_HOPS))
    return np.concatenate(out), mixer.switches


TIME = np.arange(512 * 300) / 16_000


def test_a_switch_matches_the_level_and_leaves_no_click_or_gap():
    signals = {"a": 0.3 * np.sin(2 * np.pi * 250 * TIME), "b": 0.1 + 0.003 * np.sin(2 * np.pi * 375 * TIME + 1)}
    out, switches = mix(signals, {3: "a", 151: "b"})
    levels = out.reshape(-1, 512).std(axis=1)[125:]
    assert len(switches) == 1 and levels.max() / levels.min() < 1.1
    assert np.abs(np.diff(out[51_200:], 2)).max() < 0.1 * levels.max()


def test_the_word_that_caused_a_switch_comes_whole_from_the_new_microphone():
    word = noise(len(TIME), 0.1) * (np.abs(TIME / 0.032 - 150) < 10)
    out, _ = mix(
        {"a": noise(len(TIME), 1e-3, 1) + 0.05 * word, "b": noise(len(TIME), 1e-3, 2) + word}, {3: "a", 151: "b"}
    )
    start = slice(140 * 512, 142 * 512)
    assert np.corrcoef(out[start], word[start])[0, 1] > 0.995


def test_quiet_speech_is_brought_up_and_a_shout_does_not_clip():
    out, _ = mix({"a": noise(len(TIME), 1e-4) * np.where(TIME > 7, 300, 1)}, {3: "a"})
    assert np.abs(out[80_000:100_000]).max() > 0.15
    assert np.abs(out).max() < 0.9 and out[115_000:].std() == pytest.approx(SPEECH_RMS, rel=0.2)


def test_a_knock_is_limited_and_does_not_muffle_what_follows():
    voice = talk(len(TIME) / RATE)
    out, _ = mix({"a": voice + 30 * voice.std() * noise(len(TIME)) * (np.abs(TIME - 4) < 0.002)}, {3: "a"})
    plain, _ = mix({"a": voice}, {3: "a"})
    assert np.abs(out).max() == pytest.approx(0.9, abs=0.01)
    assert out[5 * RATE :].std() == pytest.approx(plain[5 * RATE :].std(), rel=0.1)


def test_noise_is_not_brought_up_before_the_first_words_or_in_a_long_pause():
    signal = np.r_[np.zeros(3 * RATE), talk(4), np.zeros(25 * RATE)] + noise(32 * RATE, 1e-3)
    out, _ = mix({"a": signal}, {3: "a"}, talking_from=3 * RATE // 512)  # and the estimator never hears the end
    spoken = out[3 * RATE : 7 * RATE].std()
    assert out[: 3 * RATE].std() < 0.1 * spoken and out[-RATE:].std() < 0.1 * spoken


def test_the_level_follows_a_gain_that_is_turned_down():
    out, _ = mix({"a": np.r_[talk(8), 0.03 * talk(24)] + noise(32 * RATE, 1e-6)}, {3: "a"})
    assert abs(20 * np.log10(out[-6 * RATE :].std() / out[: 6 * RATE].std())) < 3


def test_isolated_tracks_lose_no_word_at_a_switch():
    first = TIME < 140 * 0.032
    voice = noise(len(TIME), 0.05) * (1.1 + np.sin(2 * np.pi * 4 * TIME))
    out, _ = mix({"a": voice * first, "b": voice * ~first}, {3: "a", 151: "b"})
    gains = out.reshape(-1, 512).std(axis=1) / voice[: len(out)].reshape(-1, 512).std(axis=1)
    cross_fade, *rest = np.sort(gains[1:] / np.median(gains))
    assert cross_fade > 0.3 and rest[0] > 0.8


def test_where_both_microphones_hear_the_same_the_switch_is_at_the_quietest_hop():
    powers = np.array([4, 2, 0.1, 5, 1])
    assert best_switch(powers, 100 * powers) == 2


def test_a_second_talker_comes_and_goes_without_a_click_and_neither_is_heard_twice():
    low, high = np.sin(2 * np.pi * 250 * TIME), np.sin(2 * np.pi * 1000 * TIME)
    signals = {"a": 0.1 * low - 0.05 * high, "b": 0.01 * high - 0.005 * low}  # in a plain sum, half of each cancels
    mixer, out = LiveMixer(), []
    for frame in range(3, 296, 4):
        for name, signal in signals.items():
            mixer.add_audio(name, frame - 3, signal.reshape(-1, 512)[frame - 3 : frame + 1].astype(np.float32))
        mixer.choose(frame, "a", True, ["a", "b"] if 100 < frame < 200 else ["a"])
        out.append(mixer.render(frame - DELAY_HOPS))
    out = np.concatenate(out)
    alone, both = (slice(512 * hop, 512 * (hop + 40)) for hop in (40, 130))
    level = (out[alone] * low[alone]).mean()
    assert [(out[both] * tone[both]).mean() / level for tone in (low, high)] == pytest.approx([1, 1], abs=0.1)
    assert np.abs(np.diff(out[alone.start :], 4)).max() < 0.1 * level
