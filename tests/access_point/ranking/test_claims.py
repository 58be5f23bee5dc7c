"""Claims to a wake word, with real nodes and a real access point in virtual time."""

from collections import defaultdict
from functools import cache
from itertools import permutations

import numpy as np
import pytest

from builders import PLACES, RATE, batch_of, part, simulated, small_scene
from micscout.access_point.ranking.claims import GATHER_S, LATE_S, MAX_WAITING, Arbiter, TooManyClaimsError
from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.access_point.ranking.ranker import Ranker
from micscout.common.grid import block_end_s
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
    batch, ranker = (
        batch_of(simulated(scene).audio, "scout")._replace(names=tuple("abcd")),
        Ranker(find_recipe("scout"), "loose"),
    )
    return [(one := part(batch, slice(i, i + 1)), ranker.process(one)) for i in range(len(batch.frames))]


def one_word(**more):
    return heard(("a", WORD_ENDS_S - 1, "abcd"), **more)


def answers(frames, *claims):
    """For claims of a name and a time after the word's end: the winner that each is told, with `!` for a yes."""
    arbiter, found, frames = Arbiter(0.128), {}, list(frames)
    events = [(WORD_ENDS_S + delay_s, number, name) for number, (name, delay_s) in enumerate(claims)]
    for now, number, name in sorted([*events, *((time_s + GATHER_S, -1, "") for time_s, *_ in events)]):
        while frames and block_end_s(frames[0][0].frames[0]) < now:
            arbiter.hearing.add(*frames.pop(0))
        found |= arbiter.decide(now)
        if name:
            arbiter.claim(name, number, now)
    return [found[number].winner + "!" * found[number].granted for number in range(len(claims))]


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
    for delay_s in (0.36, 0.7, 1.2, 2.0):
        assert answers(one_word(television=television), ("c", 0.1), (late, delay_s)) == ["c!", "c"]


@pytest.mark.parametrize("later_s", [0.7, 1.5])
def test_a_new_word_in_another_room_gets_its_own_winner_at_once(later_s):
    frames = heard(("a", WORD_ENDS_S - 1, "ab"), ("d", WORD_ENDS_S - 1 + later_s, "cd"))
    claims = ("a", 0.1), ("c", later_s + 0.1), ("d", later_s + 0.15), ("c", later_s + 0.5), ("b", later_s + 0.55)
    assert answers(frames, *claims) == ["a!", "d", "d!", "d", "d"]
    assert answers(frames, ("a", 0.1), ("b", later_s + 0.1)) == ["a!", "a"]


def test_without_estimates_the_first_claim_wins_and_one_with_an_estimate_comes_before():
    assert answers([], ("d", 0.1), ("a", 0.2), ("b", 0.5), ("b", 0.2 + LATE_S)) == ["d!", "d", "d", "b!"]
    assert answers(one_word(), ("syncing", 0.1), ("d", 0.2)) == ["d", "d!"]


def test_frames_that_end_before_the_word_do_not_decide_it():
    assert answers(one_word(television=True)[:41], ("b", 0.1), ("d", 0.2)) == ["b!", "b"]


def test_a_device_that_claims_again_gets_one_yes_and_may_not_flood():
    assert answers(one_word(), ("a", 0.1), ("a", 0.2)) == ["a", "a!"]
    arbiter = Arbiter(0.128)
    for ticket in range(MAX_WAITING):
        arbiter.claim("a", ticket, 0.0)
    with pytest.raises(TooManyClaimsError):
        arbiter.claim("a", "more", 0.0)
    arbiter.claim("b", "other", 0.1)
    assert not arbiter.decide(0.2) and len(arbiter.decide(0.29)) == MAX_WAITING + 1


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
