"""Claims to a wake word, with real nodes and a real access point in virtual time."""

import os
from collections import defaultdict
from functools import cache
from itertools import permutations

import numpy as np
import pytest

from builders import PLACES, RATE, batch_of, part, simulated, small_scene
from micscout.access_point.ranking.claims import GATHER_S, LATE_S, LONGEST_S, MAX_WAITING, Arbiter, TooManyClaimsError
from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.access_point.ranking.ranker import Ranker
from micscout.common.grid import block_end_s
from micscout.scenarios.scores import true_turns
from micscout.scenarios.simulate import delayed
from micscout.scenarios.suites import wake_scene
from virtual_network import TICK_S, VirtualNetwork

WORD_ENDS_S = 6.0


def caller(device, start_s, **more):
    """Somebody who says a second's word beside a device."""
    x, y, z = PLACES["abcd".index(device)]
    return {"path": [{"time_s": 0, "position_m": [x - 0.3, y - 0.2, z]}], "speaks_s": [[start_s, start_s + 1]], **more}


@cache
def heard(*callers, television=False):
    """Frames of `a` to `d` with their rankings. A caller is a device, a start, and the devices in that room."""
    talkers = [caller(device, start_s) for device, start_s, _ in callers]
    walls = {name: {"hears_db": [0 if name in room else -30 for *_, room in callers]} for name in "abcd"}
    loudspeaker = [{"position_m": [4.4, 3.4, 1.5], "level_db": -8}] * television
    scene = small_scene(9, walls, talker=talkers, loudspeaker=loudspeaker)
    return framed(simulated(scene).audio)


def framed(audio):
    batch, ranker = batch_of(audio, "scout")._replace(names=tuple("abcd")), Ranker(find_recipe("scout"), "loose")
    return [(one := part(batch, slice(i, i + 1)), ranker.process(one)) for i in range(len(batch.frames))]


def one_word(**more):
    return heard(("a", WORD_ENDS_S - 1, "abcd"), **more)


def timed_answers(frames, *claims, muted=()):
    """For claims of a name, a time after the word's end and perhaps details: each one's answer, and when it came."""
    arbiter, found, frames = Arbiter(0.128), {}, list(frames)
    for name in muted:
        arbiter.mutes.mute(name, 0.0)
    events = sorted((WORD_ENDS_S + claim[1], number) for number, claim in enumerate(claims))
    while len(found) < len(claims):
        now = min([arbiter.due_s, *(time_s for time_s, _ in events[:1])])
        while frames and block_end_s(frames[0][0].frames[0]) < now:
            arbiter.hearing.add(*frames.pop(0))
        if events and events[0][0] == now:
            name, _, *details = claims[number := events.pop(0)[1]]
            arbiter.claim(name, number, now, **dict(*details))
        found |= {number: (answer, now - WORD_ENDS_S) for number, answer in arbiter.decide(now).items()}
    return [found[number] for number in range(len(claims))]


def answers(frames, *claims):
    """The winner that each claim is told, with `!` for a yes."""
    return [answer.winner + "!" * answer.granted for answer, _ in timed_answers(frames, *claims)]


def answered_at(frames, *claims, **more):
    return pytest.approx(timed_answers(frames, *claims, **more)[0][1])


def only(frames, names):
    """As if the other nodes did not exist."""
    ranker, columns = Ranker(find_recipe("scout"), "loose"), ["abcd".index(name) for name in names]
    return [(one := part(batch, columns=columns), ranker.process(one)) for batch, _ in frames]


@pytest.mark.parametrize("television", [False, True])
def test_the_device_that_heard_the_word_best_wins_in_any_order(television):
    frames = one_word(television=television)
    if television:
        assert frames[34][1].utility.argmax() == 3  # until the word, the one by the television leads
    for order in permutations("acd"):
        found = answers(frames, *zip(order, (0.1, 0.2, 0.3), strict=True))
        assert found == ["a!" if name == "a" else "a" for name in order]


def test_a_device_that_did_not_claim_cannot_win():
    assert answers(one_word(), ("d", 0.1), ("b", 0.2)) == ["b", "b!"]
    assert answers(one_word(), ("d", 0.1)) == ["d!"]


@pytest.mark.parametrize("television", [False, True])
@pytest.mark.parametrize("late", ["a", "c", "d"])
def test_a_claim_after_the_decision_gets_a_no_even_from_the_best(late, television):
    for delay_s in (0.11 + LONGEST_S, 0.9, 1.2, 2.0):
        assert answers(one_word(television=television), ("c", 0.1), (late, delay_s)) == ["c!", "c"]


@pytest.mark.parametrize("later_s", [0.7, 1.5])
def test_a_new_word_in_another_room_gets_its_own_winner_at_once(later_s):
    frames = heard(("a", WORD_ENDS_S - 1, "ab"), ("d", WORD_ENDS_S - 1 + later_s, "cd"))
    claims = ("a", 0.1), ("c", later_s + 0.1), ("d", later_s + 0.15), ("c", later_s + 0.5), ("b", later_s + 0.55)
    assert answers(frames, *claims) == ["a!", "d", "d!", "d", "d"]
    assert answers(frames, ("a", 0.1), ("b", later_s + 0.1)) == ["a!", "a"]


def test_the_first_claim_wins_if_it_has_no_estimate():
    assert answers([], ("d", 0.1), ("a", 0.2), ("b", 0.5), ("b", 0.2 + LATE_S)) == ["d!", "d", "d", "b!"]
    assert answers(one_word(), ("lost", 0.1), ("a", 0.2)) == ["lost!", "lost"]
    assert answers(one_word(), ("d", 0.1), ("lost", 0.15), ("a", 0.2)) == ["a", "a", "a!"]


def test_a_node_without_a_signal_does_not_cost_its_satellite_the_word():
    frames = framed(simulated(small_scene(7)).audio * np.float32([1, 1, 1, 0]))
    assert answers(frames, ("d", 0.1), ("b", 0.2)) == ["d!", "d"]


def test_nobody_waits_where_there_is_nothing_to_decide():
    assert answered_at(only(one_word(), "d"), ("d", 0.1)) == 0.1
    assert answered_at(only(one_word(), "ad"), ("d", 0.1), ("a", 0.15)) == 0.15
    assert answered_at(one_word(), ("d", 0.1), muted="abc") == 0.1
    assert answered_at(one_word(), ("lost", 0.1)) == 0.1
    # The frames of the word are still on their way.
    assert answered_at(only(one_word()[:45], "ad"), ("d", 0.1), ("a", 0.15)) == 0.1 + GATHER_S


def test_only_a_node_that_plainly_heard_the_word_better_is_waited_for():
    assert timed_answers(one_word(), ("d", 0.1), ("a", 0.52))[1] == ((True, "a"), pytest.approx(0.52))
    assert answered_at(one_word(), ("d", 0.1)) == 0.1 + LONGEST_S
    assert answered_at(one_word(), ("a", 0.1)) == 0.1 + GATHER_S


@pytest.mark.parametrize("later_s", [0.1, 0.25, 0.6])
def test_different_words_do_not_compete(later_s):
    def second_gets(first, second):
        return answers(only(one_word(), "ad"), ("a", 0.1, {"phrase": first}), ("d", later_s, {"phrase": second}))

    assert second_gets("hey_jarvis_v0.1", "Okay Nabu") == second_gets("小爱", "小度") == ["a!", "d!"]
    for same in [("hey_jarvis_v0.1", "Hey Jarvis (OWW)"), ("ok_nabu", "Okay Nabu"), ("", "alexa"), ("alexa", "")]:
        assert second_gets(*same) == ["a!", "a"]


@pytest.mark.parametrize(("winner_at", "loser_at"), [(1.1, 1.15), (1.5, 1.1)])
def test_a_word_that_is_named_after_the_chime_gets_its_own_winner_if_it_is_another(winner_at, loser_at):
    def second_claims(phrase):
        told = [("a", winner_at, "alexa"), ("d", loser_at, phrase), ("c", 1.2, phrase)]
        again = [(name, time_s, {"phrase": said, "ago_s": time_s - 0.1}) for name, time_s, said in told]
        return answers(one_word(), ("a", 0.1), ("d", 0.1), ("c", 0.1), *again)

    assert second_claims("alexa") == ["a!", "a", "a", "a", "a", "a"]
    assert sorted(second_claims("jarvis")[4:]) in (["c", "c!"], ["d", "d!"])


def test_a_claim_is_judged_by_the_sound_before_its_detection():
    frames = heard(("a", WORD_ENDS_S - 1, "abcd"), ("d", WORD_ENDS_S + 1, "abcd"))
    assert answers(frames, ("d", 2.1, {"ago_s": 2.0}), ("a", 2.15, {"ago_s": 2.0})) == ["a", "a!"]
    assert answers(frames, ("d", 2.1), ("a", 2.15)) == ["d!", "d"]


def test_a_device_that_says_it_plays_sound_wins_only_by_being_first():
    playing = {"playing": True}
    assert answers(one_word(), ("d", 0.1), ("a", 0.15, playing)) == ["d!", "d"]
    assert answers(one_word(), ("a", 0.1, playing), ("d", 0.15)) == ["a!", "a"]
    assert answers(one_word(), ("d", 0.1, playing), ("a", 0.15)) == ["a", "a!"]


def test_a_reply_that_is_read_out_is_known_by_its_sound():
    x, y, z = PLACES[3]
    reply = {"path": [{"time_s": 0, "position_m": [x - 0.1, y, z]}], "level_db": -8}
    frames = framed(simulated(small_scene(7, talker=[caller("a", WORD_ENDS_S - 1), reply])).audio)
    assert frames[46][1].utility[0, 3] > frames[46][1].utility[0, 1]
    assert answers(frames, ("b", 0.1), ("d", 0.15)) == ["b!", "b"]


def test_frames_that_end_before_the_word_do_not_decide_it():
    assert answers(one_word(television=True)[:41], ("b", 0.1), ("d", 0.2)) == ["b!", "b"]


def test_of_two_claims_under_one_name_the_first_wins_and_nobody_may_flood():
    assert answers(one_word(), ("a", 0.1), ("a", 0.2)) == ["a!", "a"]
    assert answers(one_word(), ("d", 0.1), ("d", 0.15), ("b", 0.2)) == ["d!", "d", "d"]
    with pytest.raises(TooManyClaimsError):
        answers([], *(("a", 0.1, {"phrase": f"word {number}"}) for number in range(MAX_WAITING + 1)))
    arbiter = Arbiter(0.128)
    for ticket in range(MAX_WAITING):
        arbiter.claim("a", ticket, 0.0)
    with pytest.raises(TooManyClaimsError):
        arbiter.claim("a", "more", 0.0)
    arbiter.claim("b", "other", 0.1)
    assert len(arbiter.decide(0.29)) == MAX_WAITING + 1


def test_200_words_over_links_with_jitter_each_get_exactly_one_yes():
    period_s, devices, rng = 2.56, "ad", np.random.default_rng(0)
    scene = small_scene(2 * period_s, talker=[caller(name, 0.5 + i * period_s) for i, name in enumerate(devices)])
    audio, network = simulated(scene).audio, VirtualNetwork()
    assert len(audio) == 2 * period_s * RATE
    network.queueing_s = lambda name: rng.exponential(0.03)
    for name in devices:
        network.add(name, audio[:, "abcd".index(name)])
    claims = []
    for word in range(2, 202):
        # A detector takes up to 0.2 s, and the link has its jitter. One second claim in five is far behind.
        delays_s = rng.uniform(0, 0.2, 2) + rng.exponential(0.03, 2) + [0, rng.uniform(0, 1) * (rng.random() < 0.2)]
        claims += [
            (word * period_s + 1.5 + s, word, name)
            for s, name in zip(delays_s, rng.permutation(list(devices)), strict=True)
        ]
    claims.sort(reverse=True)
    arbiter, granted, in_time = network.coordinator.arbiter, defaultdict(list), defaultdict(set)
    while network.now < 203 * period_s:
        network.run(TICK_S)
        for (word, name), answer in arbiter.decide(network.now).items():
            granted[word] += [name] * answer.granted
            in_time[word] = set(arbiter.last.utilities)
        while claims and claims[-1][0] < network.now:
            _, word, name = claims.pop()
            arbiter.claim(name, (word, name), network.now)
    assert [len(names) for names in granted.values()] == [1] * 200
    contested = [word for word, names in in_time.items() if len(names) == 2]
    assert 120 < len(contested) < 190 and all(granted[word] == [devices[word % 2]] for word in contested)


def test_the_winner_keeps_95_percent_of_the_best_coherence(real_corpus):
    """On the start of the `wake` suite, or on `MICSCOUT_TEST_WORDS` of its trials, with delays of up to 8 ms."""
    kept, rng = [], np.random.default_rng(0)
    for scene in (wake_scene(i, 0, real_corpus) for i in range(int(os.environ.get("MICSCOUT_TEST_WORDS", 24)))):
        trial, end_s = simulated(scene, real_corpus), scene.talker[0].speaks_s[0][1]
        audio = delayed(trial.audio, [m.delay_ms for m in scene.microphone] + rng.uniform(-8, 8, 4))
        claims = zip("abcd", end_s - WORD_ENDS_S + rng.uniform(0.1, 0.3, 4), strict=True)
        quality = true_turns(scene, trial.quality, trial.talking)[0].quality
        kept.append(quality["abcd".index(answers(framed(audio), *claims)[0][0])] / quality.max())
    print(f"kept: {np.mean(kept[::2]):.3f} in quiet, {np.mean(kept[1::2]):.3f} with a television")
    assert np.mean(kept) >= 0.95 - 2 * np.std(kept) / np.sqrt(len(kept))  # a sample is off by its standard error
