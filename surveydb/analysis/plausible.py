"""Plausible values and multiple imputations, combined by Rubin's rules."""

import re
from collections.abc import Iterable, Sequence
from statistics import fmean, variance
from typing import NamedTuple

from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.tables import column_range

_RANGE = re.compile(r"""'[^']*'|"[^"]*"|([^\W\d]\w*\.\.\w+)""")
_HOW = "Name two or more, or write them as a range such as pv1..pv10."


class Pooled(NamedTuple):
    estimate: float
    variance: float
    df: float
    varies: bool  # from one version to the next


def pooled(estimates: Sequence[float], variances: Sequence[float], df: float) -> Pooled:
    """variance = the mean variance + (1 + 1/m) x the variance between the m estimates

    `df` are those of one version. The result's are Barnard and Rubin's (1999), in the form that
    R's mitools has."""
    m, mean, within = len(estimates), fmean(estimates), fmean(variances)
    between = variance(estimates)
    total = within + (1 + 1 / m) * between
    if between <= (1e-13 * mean) ** 2 and not within:
        return Pooled(mean, 0.0, df, False)
    if within <= 1e-12 * between:  # a census
        return Pooled(mean, total, m - 1, True)
    observed = (df + 1) / (df + 3) * df * within / (within + between)
    freedom = observed and 1 / (1 / observed + (1 - within / total) ** 2 / (m - 1))
    return Pooled(mean, total, freedom, between > (1e-13 * mean) ** 2)


class Versions:
    """The texts of one analysis, once for each plausible value.

    A range such as pv1..pv10 stands for its members in turn, wherever it is written. Without one,
    the `listed` texts take turns, `size` at a time.
    """

    def __init__(self, listed: Sequence[str], others: Iterable[str | None], size: int = 1) -> None:
        self._members = {text: _members(text) for text in _ranges([*listed, *others])}
        if self._members:
            counts = {len(members) for members in self._members.values()}
            if len(counts) > 1:
                raise SurveyError(f"The ranges {listing(self._members)} differ in length.")
            number = counts.pop()
            if len(listed) == number * size and not _ranges(listed):
                raise SurveyError(
                    f"Beside the range `{next(iter(self._members))}`, {listing(listed)} would not "
                    "be combined. Write them as a range too, or ask for each alone."
                )
            self.titles = list(listed)
            self.listed = [[self.text(text, at) for text in listed] for at in range(number)]
        else:
            if len(listed) % size:
                raise SurveyError(
                    "For `ratio`, give a numerator and a denominator for each plausible value, or "
                    "a range such as pv1..pv10 and the denominator."
                )
            self.titles = [",".join(dict.fromkeys(listed[at::size])) for at in range(size)]
            self.listed = [list(listed[at : at + size]) for at in range(0, len(listed), size)]
            if len({tuple(map(str.casefold, own)) for own in self.listed}) < len(self.listed):
                raise SurveyError("A plausible value is named twice.")
        if len(self.listed) < 2:
            raise SurveyError(f"--plausible combines several variables. {_HOW}")

    def text(self, text: str, version: int) -> str:
        return _RANGE.sub(lambda one: self._members[one[1]][version] if one[1] else one[0], text)


def versions_of(text: str) -> list[str]:
    return [own for (own,) in Versions([text], []).listed] if _ranges([text]) else [text]


def refuse_ranges(texts: Iterable[str | None], columns: Iterable[str]) -> None:
    """Where --plausible is not given."""
    if ranges := _ranges(set(texts) - set(columns)):
        raise SurveyError(
            f"`{ranges[0]}` is a range of columns. Name each; or, in an estimate or a test, "
            "combine them with --plausible."
        )


def _ranges(texts: Iterable[str | None]) -> list[str]:
    return [found for text in filter(None, texts) for found in _RANGE.findall(text) if found]


def _members(text: str) -> list[str]:
    if not (members := column_range(text)):
        raise SurveyError(f"`{text}` is no range of numbered columns. {_HOW}")
    return members
