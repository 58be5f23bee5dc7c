"""The whole way from audio to a mix, in `rank --mix` and in `listen`."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import coherence, fftconvolve, welch

from builders import RATE, conversation_scene, noise, simulated, small_room, speech
from micscout.access_point.client.listener import Listener
from micscout.access_point.client.messages import typed
from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.access_point.ranking.ranker import Ranking
from micscout.offline.ranking.pipeline import rankings
from micscout.offline.reading.recording import Recording
from micscout.offline.reading.time_map import TimeMap
from micscout.offline.writing.following import RecordingMixer
from micscout.scenarios.corpus import Corpus
from virtual_network import VirtualNetwork

TURN_S, TURNS = 2, 12


@cache
def lapels():
    """Two voices 8 dB apart take turns. Each reaches the other's microphone 15 dB down, and the gains differ by 30."""
    turns = speech(TURN_S * TURNS).reshape(TURNS, -1)
    turns = 0.05 * turns / turns.std(axis=1, keepdims=True)
    voices = [(turns * (np.arange(TURNS) % 2 == k)[:, None]).ravel() * 0.4**k for k in (0, 1)]
    room = noise(4000) * np.exp(-np.arange(4000) / 800)
    bleed = [0.18 * fftconvolve(voice, room / np.linalg.norm(room))[: len(voice)] for voice in voices]
    return [np.float32(voices[k] + bleed[1 - k] + noise(len(bleed[0]), 3e-4, k)) * 0.03**k for k in (0, 1)]


def recordings(signals):
    return [Recording.from_array(signal[:, None], RATE, [name]) for name, signal in zip("abcd", signals, strict=False)]


def mixed(sources, estimates=None):
    mixer = RecordingMixer(sources)
    estimates = estimates or rankings(sources, find_recipe("scout"), "loose")
    return np.concatenate([*map(mixer.take, estimates), mixer.flush()])


def network_of(signals, **settings):
    network = VirtualNetwork(**settings)
    for name, signal in zip("abcd", signals, strict=False):
        network.add(name, signal, shares_audio=True)
    return network


def listened(messages):
    """The output, and the hop of the grid at which it starts."""
    listener = Listener()
    out = np.concatenate([listener.take(typed(*message)) for message in messages if message[0] != "stats"])
    return out, listener.mixer.next_hop - len(out) // 512


def levels_db(signal, samples):
    return 20 * np.log10(signal[: len(signal) // samples * samples].reshape(-1, samples).std(axis=1) + 1e-9)


@pytest.mark.parametrize("live", [False, True], ids=["rank", "listen"])
def test_turns_keep_their_level_from_the_first_to_the_last(live):
    if live:
        out, first = listened(network_of(lapels()).run(TURN_S * TURNS).order)
        out = np.r_[np.zeros(first * 512), out]
    else:
        out = mixed(recordings(lapels()))
    levels = levels_db(out, TURN_S * RATE)
    assert len(levels) >= TURNS - 1 and np.ptp(levels) < 8
    assert abs(levels[0] - np.median(levels)) < 3 and -28 < np.median(levels) < -20


@pytest.mark.parametrize("end_s", [4.0, 5.5, 7.3, 8.2])
def test_the_mix_goes_on_when_the_best_recording_ends(end_s):
    near, *others = small_room(12).audio.T
    out, whole = (mixed(recordings([signal, *others])) for signal in (near[: int(end_s * RATE)], near))
    assert len(out) == len(whole) and (levels_db(out, 512) - levels_db(whole, 512)).min() > -12


def test_a_stand_in_covers_what_the_chosen_recording_lacks_at_its_start():
    sources = recordings([noise(4 * RATE, 0.1), noise(8 * RATE, 0.1, 1)])
    sources[0].time_map = TimeMap(np.array([[2.0, 0.0], [3.0, 1.0]]))
    frames = np.arange(3, 244, 4)
    utility = np.tile([0.9, 0.1], (len(frames), 1))
    out = mixed(sources, [Ranking.plain(("a", "b"), frames, utility, np.ones(len(frames), bool))])
    assert np.ptp(levels_db(out, 512)[1:]) < 4
    assert np.corrcoef(out[3 * RATE : 5 * RATE], noise(4 * RATE)[RATE : 3 * RATE])[0, 1] > 0.99


def test_a_stand_in_covers_samples_that_the_best_recording_lost():
    near, *others = small_room(12).audio.T
    sources = recordings([np.r_[near[: 5 * RATE], near[round(5.5 * RATE) :]], *others])
    sources[0].time_map = TimeMap(np.array([[0, 0], [5, 5], [5.5, 5], [6.5, 6]], float))
    assert (levels_db(mixed(sources), 512) - levels_db(mixed(recordings([near, *others])), 512)).min() > -12


@pytest.mark.parametrize("select", [1, 2])
def test_listen_goes_on_when_the_best_node_is_lost(select):
    network = network_of(small_room(12).audio.T, select=select).run(5)
    network.cut_off("a")
    out, _ = listened(network.run(4).order)
    assert len(out) > 7 * RATE and levels_db(out, 512).min() > -70


def test_listen_waits_for_audio_that_is_held_up():
    order = network_of(small_room(12).audio.T[:1]).run(8).order
    held = [m for m in order if m[0] == "audio" and 100 <= m[1]["frame"] < 145]
    last = order.index(held[-1])
    late = [m for m in order[:last] if m not in held] + held + order[last + 1 :]
    assert levels_db(listened(late)[0], 512).min() > -70


def test_a_listener_that_joins_part_way_starts_with_sound():
    order = network_of(lapels()[:1]).run(8).order
    out, first = listened(order[len(order) // 2 :])
    assert levels_db(out, 512).min() > -80
    assert np.corrcoef(out[:RATE], lapels()[0][first * 512 :][:RATE])[0, 1] > 0.9


def test_without_any_audio_listen_still_keeps_time():
    network = VirtualNetwork()
    network.add("a", lapels()[0])
    out, _ = listened(network.run(5).order)
    assert len(out) > 2.5 * RATE and not out.any()


@pytest.mark.parametrize(("select", "kept"), [(1, False), (2, True)])
def test_listen_gives_people_who_overlap_a_microphone_each_if_both_are_selected(select, kept):
    scene = conversation_scene([[[1, 9]], [[4, 12]]], 12)
    network = network_of(simulated(scene).audio.T[:2], select=select)
    out, first = listened(network.run(11).order)
    out, both = np.r_[np.zeros(first * 512), out], slice(5 * RATE, 8 * RATE)
    spectrum, voices = welch(out[both], nperseg=1024)[1], Corpus().material(scene).speech
    heard = [coherence(voice[both], out[both], nperseg=1024)[1] @ spectrum for voice in voices]
    assert (min(heard) > 0.6 * max(heard)) == kept
    assert np.ptp(levels_db(out[2 * RATE : 10 * RATE], RATE)) < 8
