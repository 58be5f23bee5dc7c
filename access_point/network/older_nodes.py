"""Chooses the model that every node can run. A node of the first release has only that release's weights."""

import logging
from collections.abc import Mapping

from ...common.grid import Seconds
from ..ranking.estimators.registry import Recipe, older_recipe
from .members import Member

log = logging.getLogger(__name__)

RETURN_AFTER_S = 30.0
"""Each change costs the estimator its memory, so a node that only restarts must not cause two."""
_NAMED = 3


def _is_older(member: Member) -> bool:
    """Only the first release knew no later `scout`."""
    return member.hello.scout_version == 1


class OlderNodes:
    """Microphones are compared by one model's features, so the oldest node decides for all."""

    def __init__(self, wanted: Recipe, members: Mapping[str, Member]) -> None:
        self._wanted, self._older, self._members = wanted, older_recipe(wanted), members
        self._names: set[str] = set()

    @property
    def recipe(self) -> Recipe:
        return self._older if self._older is not None and self._names else self._wanted

    @property
    def notice(self) -> str | None:
        if self.recipe is self._wanted:
            return None
        listed = ", ".join(f"'{name}'" for name in sorted(self._names)[:_NAMED])
        more = f" and {len(self._names) - _NAMED} more" if len(self._names) > _NAMED else ""
        return (
            f"all nodes run '{self.recipe.name}', which ranks less well, until micscout is upgraded on {listed}{more}"
        )

    def greet(self, member: Member) -> None:
        if self._older is not None and _is_older(member) and member.name not in self._names:
            self._names.add(member.name)
            log.warning("%s", self.notice)

    def review(self, now: Seconds) -> None:
        """Forget those that were upgraded, or have been gone for a while."""
        members, before = self._members, self.recipe
        self._names = {
            name
            for name in self._names
            if name in members and _is_older(members[name]) and now - members[name].heard_at < RETURN_AFTER_S
        }
        if self.recipe is not before:
            log.info("no older node is left, so all run '%s' again", self.recipe.name)
