"""Decides which of the devices that heard a wake word may answer. Time is an argument: grid seconds.

Without micscout, the first to detect a word answers. The arbiter departs from that only where the sound gives it cause.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ...common.grid import Seconds
from ...common.protocol.claims import MAX_AGO_S
from ..network.mutes import Mutes
from .hearing import Hearing

GATHER_S = 0.23
"""Claims are gathered for this long after the first. It leaves a busy machine 70 of the 300 ms that are promised."""
LONGEST_S = 0.55
"""How long a node that plainly heard the word better is waited for.

Identical detectors differ by up to 420 ms, and a gate gives up after 800 ms.
"""
LATE_S = 2.0
"""For this long after the first claim, another is taken to be for the same word unless the sound shows a new one."""
MAX_WAITING = 4
"""Claims of one device that wait, or won in the last `LATE_S`. It needs one for each detector, and a second try."""
_PLAINLY_BETTER = 1.2
"""The ratio of utilities from which a node is waited for."""
_BESIDE_THE_TALKER = 0.36
"""The utility from which a device takes a word from one that plays sound and was first.

In simulated rooms with training speech, a device across the room from the talker reaches it for one word in ten.
"""
_OVER_MUSIC = 3.0
"""So does this many times the playing device's own utility, which is more than its music takes away."""


class TooManyClaimsError(Exception):
    """The device has `MAX_WAITING` claims already."""


class Answer(NamedTuple):
    granted: bool
    winner: str


class _Claim(NamedTuple):
    name: str
    ticket: object
    time_s: Seconds
    """Of the detection."""
    phrase: str | None
    playing: bool


@dataclass(frozen=True)
class Decision:
    time_s: Seconds
    """Of the first detection."""
    utilities: dict[str, float | None]
    """Of each claimant, with the winner first. It is None for one that could not be judged."""
    phrase: str | None = None
    """The winner's, if it has said."""
    late: tuple[str, ...] = ()
    """Those who claimed the word after the decision."""

    @property
    def winner(self) -> str:
        return next(iter(self.utilities))


@dataclass
class _Gathering:
    opened_s: Seconds
    due_s: Seconds
    """When to look at it again."""
    claims: list[_Claim] = field(default_factory=list)
    """In the order of their detections."""

    @property
    def time_s(self) -> Seconds:
        return self.claims[0].time_s

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(claim.name for claim in self.claims))

    @property
    def phrase(self) -> str | None:
        return next((claim.phrase for claim in self.claims if claim.phrase), None)


def phrase_key(phrase: str) -> str | None:
    """One spelling for "Okay Nabu", "Ok Nabu (OWW)" and "ok_nabu_v0.1", which are one word to different detectors."""
    words = re.findall(r"[^\W_]+", re.sub(r"\(.*\)|[ _]v\d[\d.]*$", "", phrase.casefold()))
    return "".join("okay" if word == "ok" else word for word in words) or None


def _compete(a: str | None, b: str | None) -> bool:
    """An unknown phrase may be any."""
    return a is None or b is None or a == b


class Arbiter:
    """One thread claims and decides. Another may add to `hearing`."""

    def __init__(self, frame_s: Seconds) -> None:
        self.hearing = Hearing(frame_s, MAX_AGO_S + LATE_S + LONGEST_S)
        self.mutes = Mutes()
        self._gatherings: list[_Gathering] = []
        self._decisions: list[Decision] = []
        self._answers: dict[object, Answer] = {}

    @property
    def last(self) -> Decision | None:
        return self._decisions[-1] if self._decisions else None

    @property
    def due_s(self) -> Seconds:
        """When to call `decide`, apart from after each claim."""
        return min((gathering.due_s for gathering in self._gatherings), default=math.inf)

    def claim(
        self, name: str, ticket: object, now: Seconds, phrase: str = "", ago_s: Seconds = 0.0, playing: bool = False
    ) -> None:
        """The answer will come from `decide`, under `ticket`, which must be hashable.

        The word was detected `ago_s` before `now`, and `playing` says that the device's own loudspeaker was on.
        """
        claim = _Claim(name, ticket, now - ago_s, phrase_key(phrase), playing)
        won = [i for i in self._near(claim.time_s) if self._decisions[i].winner == name]
        waiting = sum(other.name == name for gathering in self._gatherings for other in gathering.claims)
        if waiting + len(won) >= MAX_WAITING:
            raise TooManyClaimsError(name)
        for gathering in self._gatherings:
            gathering.due_s = now
        if won and claim.phrase and self._decisions[won[-1]].phrase is None:
            # Some satellites tell the phrase only after their chime, and so claim again.
            self._decisions[won[-1]] = replace(self._decisions[won[-1]], phrase=claim.phrase)
            self._answers[ticket] = Answer(False, name)
            return
        for gathering in self._gatherings:
            if _compete(gathering.phrase, claim.phrase) and abs(claim.time_s - gathering.time_s) <= LONGEST_S:
                break
        else:
            self._gatherings.append(gathering := _Gathering(now, now))
        gathering.claims = sorted([*gathering.claims, claim], key=lambda each: each.time_s)

    def decide(self, now: Seconds) -> dict[object, Answer]:
        """The answers that are ready."""
        answers, self._answers = self._answers, {}
        for gathering in [gathering for gathering in self._gatherings if gathering.due_s <= now]:
            if found := self._answer(gathering, now):
                answers |= found
                self._gatherings.remove(gathering)
            else:
                gathered_s = gathering.opened_s + GATHER_S
                gathering.due_s = gathered_s if now < gathered_s else gathering.opened_s + LONGEST_S
        return answers

    def _near(self, time_s: Seconds) -> list[int]:
        """The places of the decisions that may be for a word at this time."""
        return [i for i, decision in enumerate(self._decisions) if abs(time_s - decision.time_s) < LATE_S]

    def _answer(self, gathering: _Gathering, now: Seconds) -> dict[object, Answer]:
        """Nothing, while there is something to wait for."""
        gathered, overdue = now >= gathering.opened_s + GATHER_S, now >= gathering.opened_s + LONGEST_S
        earlier = [i for i in self._near(gathering.time_s) if _compete(self._decisions[i].phrase, gathering.phrase)]
        if earlier and not gathered:
            return {}
        if (place := self._decided_already(gathering, earlier)) is not None:
            decision = self._decisions[place]
            if gathering.phrase and decision.phrase is None and not overdue:
                return {}  # the winner may yet name another phrase
            late = dict.fromkeys(name for name in (*decision.late, *gathering.names) if name not in decision.utilities)
            self._decisions[place] = replace(decision, late=tuple(late))
            return {claim.ticket: Answer(False, decision.winner) for claim in gathering.claims}

        absent = self._absent(gathering)
        if not gathered and self._is_open(gathering, absent):
            return {}
        winner, utilities, to_beat = self._choose(gathering, absent)
        if not overdue and any(utilities.get(name, -math.inf) > to_beat for name in absent):
            return {}
        claimants = [winner.name, *(name for name in utilities if name not in absent), *gathering.names]
        decision = Decision(gathering.time_s, {name: utilities.get(name) for name in claimants}, winner.phrase)
        self._decisions = [*(d for d in self._decisions if now - d.time_s < MAX_AGO_S + LATE_S + LONGEST_S), decision]
        return {claim.ticket: Answer(claim is winner, winner.name) for claim in gathering.claims}

    def _decided_already(self, gathering: _Gathering, earlier: list[int]) -> int | None:
        """The place of the decision whose word these claims are for. None if one of them is for a new word."""
        unexplained = set(gathering.names)
        for place in reversed(earlier):
            decision = self._decisions[place]
            unexplained &= self.hearing.heard_anew(gathering.names, gathering.time_s, decision.winner, decision.time_s)
            if not unexplained:
                return place
        return None

    def _absent(self, gathering: _Gathering) -> set[str]:
        """The live nodes that may yet claim this word."""
        busy = {claim.name for each in self._gatherings for claim in each.claims}
        busy |= {self._decisions[i].winner for i in self._near(gathering.time_s)}
        return {name for name in self.hearing.live() if name not in busy and name not in self.mutes}

    def _is_open(self, gathering: _Gathering, absent: set[str]) -> bool:
        """Whether more claims or more frames could change the winner."""
        if gathering.claims[0].name not in self.hearing.live():
            return False
        return bool(absent) or (len(gathering.names) > 1 and not self.hearing.reaches(gathering.time_s))

    def _choose(self, gathering: _Gathering, absent: set[str]) -> tuple[_Claim, dict[str, float], float]:
        """The winner, the utilities of all who can be judged, and the utility that it is worth waiting for."""
        first, names = gathering.claims[0], [*gathering.names, *sorted(absent)]
        # Two claims under one name may come from two devices, and only one of those has the node.
        doubled = {name for name, count in Counter(claim.name for claim in gathering.claims).items() if count > 1}
        unknown = doubled | self.hearing.deaf(names, gathering.time_s)
        heard = {name: u for name, u in self.hearing.ranked(names, gathering.time_s).items() if name not in unknown}
        # A loudspeaker beside a microphone raises its utility with speech, and lowers it with music.
        playing = self.hearing.playing(names, gathering.time_s) | {c.name for c in gathering.claims if c.playing}
        utilities = {name: utility for name, utility in heard.items() if name not in playing}
        if first.name not in heard:
            return first, utilities, math.inf
        best = next((claim for name in utilities for claim in gathering.claims if claim.name == name), None)
        to_beat = min(_BESIDE_THE_TALKER, _OVER_MUSIC * heard[first.name]) if first.name in playing else -math.inf
        if best is None or utilities[best.name] < to_beat:
            return first, utilities, to_beat
        return best, utilities, utilities[best.name] + (_PLAINLY_BETTER - 1) * abs(utilities[best.name])
