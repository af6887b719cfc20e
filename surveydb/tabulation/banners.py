"""A table's columns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, product
from math import prod
from string import ascii_uppercase

from surveydb.engine import limits
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql
from surveydb.tabulation.answers import Answer


@dataclass
class Banner:
    name: str | None  # None for the total
    text: str
    place: str  # each row's column in it, from 1
    labels: list[str]
    letters: list[str | None]


def banners_of(by: Mapping[str, Sequence[Answer]], texts: Mapping[str, str]) -> list[Banner]:
    """The total, and then each banner. One of several variables has them nested."""
    sizes = (prod(answer.count for answer in own) for own in by.values())
    limits.enforce("columns of a table", 1 + sum(sizes), "Group a banner.")
    letters, banners = _letters(), [Banner(None, "", "1", ["Total"], [None])]
    for name, answers in by.items():
        if empty := [answer.text for answer in answers if not answer.values]:
            raise SurveyError(f"No respondent here has a value of '{empty[0]}'.")
        labels = [", ".join(own) for own in product(*(map(a.label, a.values) for a in answers))]
        place = sql.tabulation.answers.nested_place(
            [(answer.place_among(answer.values), len(answer.values)) for answer in answers]
        )
        text = texts.get(name) or " by ".join(a.column.label or a.text for a in answers)
        banners.append(Banner(name, text, place, labels, [next(letters) for _ in labels]))
    return banners


def _letters() -> Iterator[str]:
    return ("".join(word) for size in count(1) for word in product(ascii_uppercase, repeat=size))
