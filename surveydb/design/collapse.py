"""Merge neighbouring classes until each can carry its adjustment."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from surveydb.engine.errors import SurveyError, listing, replicate_name
from surveydb.recipe.steps import Collapse


@dataclass
class Group:
    """One class, or several merged."""

    members: list[int]
    labels: list[str]
    respondents: int
    have: float = 0.0  # what the factor divides by
    need: float = 0.0  # what it must reach
    bare: set[int] = field(default_factory=set)  # replicates in which it has nothing
    idle: set[int] = field(default_factory=set)  # replicates in which it needs nothing
    boundary: Any = ()

    @property
    def label(self) -> str:
        return " or ".join(self.labels)

    @property
    def stranded(self) -> set[int]:
        """Replicates in which no respondent can take the weight."""
        return self.bare - self.idle

    def __add__(self, other: "Group") -> "Group":
        return Group(
            self.members + other.members,
            self.labels + other.labels,
            self.respondents + other.respondents,
            self.have + other.have,
            self.need + other.need,
            self.bare & other.bare,
            self.idle & other.idle,
            self.boundary,
        )


def collapse(groups: Iterable[Group], rule: Collapse, warn: Callable[[str], None]) -> list[Group]:
    """Walk the classes in order, closing a group as soon as it is large enough.

    What is left at a boundary joins the groups before it. The classes of one boundary must follow
    each other.
    """

    def enough(group: Group) -> bool:
        if group.stranded:
            return False
        steep = rule.max_factor is not None and group.need > rule.max_factor * group.have * (
            1 + 1e-12
        )
        return group.respondents >= rule.min_respondents and not steep

    merged: list[Group] = []
    short = []
    for _, run in groupby(groups, lambda group: group.boundary):
        closed: list[Group] = []
        current = None
        for group in run:
            current = current + group if current else group
            if enough(current):
                closed.append(current)
                current = None
        while current and closed and not enough(current):
            current = closed.pop() + current
        if current and not enough(current) and (current.need or current.have):
            short.append(f"{listing(current.labels, 3)} ({current.respondents} respondents)")
        merged += [*closed, current] if current else closed
    if short:
        warn(
            "Nothing is left to merge with inside their boundaries, so these classes miss the "
            f"`collapse` rule: {'; '.join(short[:8])}."
        )
    return merged


def refuse_stranded(groups: Sequence[Group], fault: str, collapsed: bool) -> None:
    stranded = [group for group in groups if group.stranded]
    if any(0 in group.stranded for group in stranded):
        stranded = [group for group in stranded if 0 in group.stranded]
    if stranded:
        places = (f"{group.label} (in {replicate_name(min(group.stranded))})" for group in stranded)
        advice = (
            "Widen `within`, or merge them by hand."
            if collapsed
            else "Add `collapse` to the step, or use broader classes."
        )
        raise SurveyError(f"{fault}: {listing(places)}. {advice}")
