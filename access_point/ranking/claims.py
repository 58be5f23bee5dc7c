"""Decides which of the devices that heard a wake word may answer. Time is an argument: grid seconds."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...common.grid import Seconds
from .hearing import Hearing

GATHER_S = 0.23
"""Claims are gathered for this long after the first. It leaves a busy machine 70 of the 300 ms that are promised."""
LATE_S = 2.0
"""For this long after the first claim, another is taken to be for the same word unless the sound shows a new one."""
MAX_WAITING = 4
"""Claims of one device in one gathering. It needs one for each detector, and perhaps a second try."""


class TooManyClaimsError(Exception):
    """The device has `MAX_WAITING` claims that are not answered yet."""


class Answer(NamedTuple):
    granted: bool
    winner: str


@dataclass(frozen=True)
class Decision:
    time_s: Seconds
    """Of the first claim."""
    utilities: dict[str, float | None]
    """Of each claimant, with the winner first. It is None for one with no estimate of the word."""
    late: tuple[str, ...] = ()
    """Those who claimed the word after the decision."""

    @property
    def winner(self) -> str:
        return next(iter(self.utilities))


class Arbiter:
    """One thread claims and decides. Another may add to `hearing`."""

    def __init__(self, frame_s: Seconds) -> None:
        self.hearing = Hearing(frame_s, LATE_S + GATHER_S)
        self.due_s = math.inf
        """When `decide` has answers."""
        self._waiting: dict[str, list[object]] = {}
        self._decisions: list[Decision] = []

    @property
    def last(self) -> Decision | None:
        return self._decisions[-1] if self._decisions else None

    def claim(self, name: str, ticket: object, now: Seconds) -> None:
        """The answer will come from `decide`, under `ticket`, which must be hashable."""
        tickets = self._waiting.setdefault(name, [])
        if len(tickets) == MAX_WAITING:
            raise TooManyClaimsError(name)
        tickets.append(ticket)
        self.due_s = min(self.due_s, now + GATHER_S)

    def decide(self, now: Seconds) -> dict[object, Answer]:
        """The answers to all waiting claims, once they are due."""
        if now < self.due_s:
            return {}
        waiting, first_s = self._waiting, self.due_s - GATHER_S
        self._waiting, self.due_s = {}, math.inf
        if (earlier := self._decided_already(list(waiting), first_s)) is None:
            decision = self._choose(list(waiting), first_s)
            self._decisions = [*(d for d in self._decisions if first_s - d.time_s < LATE_S), decision]
            # A device that asked twice may have given up on its first request.
            granted = waiting[decision.winner][-1]
        else:
            decision, granted = self._decisions[earlier], None
            self._decisions[earlier] = replace(decision, late=tuple(dict.fromkeys([*decision.late, *waiting])))
        return {t: Answer(t is granted, decision.winner) for tickets in waiting.values() for t in tickets}

    def _decided_already(self, names: list[str], first_s: Seconds) -> int | None:
        """The place of the decision whose word these claims are for. None if one of them is for a new word."""
        unexplained = set(names)
        for place, decision in reversed(list(enumerate(self._decisions))):
            if first_s - decision.time_s < LATE_S:
                unexplained &= self.hearing.heard_anew(names, first_s, decision.winner, decision.time_s)
                if not unexplained:
                    return place
        return None

    def _choose(self, names: list[str], first_s: Seconds) -> Decision:
        """Those without an estimate come last, in the order of their claims. So somebody always answers."""
        ranked = self.hearing.ranked(names, first_s)
        return Decision(first_s, {name: ranked.get(name) for name in [*ranked, *names]})
