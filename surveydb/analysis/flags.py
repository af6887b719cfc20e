"""The flags of macros/analysis/flags.sql, as the tests and the command's warnings need them."""

from collections.abc import Iterable, Sequence
from typing import TypedDict

from surveydb.analysis.survey import OpenSurvey
from surveydb.engine.render import sql


class Flag(TypedDict):
    code: str  # programs go by this, and never by the wording
    text: str


Flags = list[Flag | None]  # None for one that does not apply

NO_DF = Flag(code="no degrees of freedom", text="no degrees of freedom")


def of_tests(survey: OpenSurvey, tests: Sequence[tuple[int, bool]]) -> list[Flags]:
    """For each test: from the replicates that it lost, and whether its variance is rounding."""
    rows = [(at, lost, bool(noise)) for at, (lost, noise) in enumerate(tests)]
    return survey.db.column(sql.analysis.flags.test_flags(rows))


def warn_of_totals(survey: OpenSurvey, flags: Flags) -> None:
    for source in survey.caveats:
        if source.excess is not None and source.code in one_of_each(flags):
            cured = source.replicates == "included"
            survey.warn(
                f"For totals of '{survey.name}', the {source.flag}, perhaps by several times. "
                + ("Replicates give the right one." if cured else "Known totals cure that.")
            )


def one_of_each(flags: Iterable[Flag | None]) -> dict[str, Flag]:
    """By code. Of the flags that differ only in their numbers, the first stands for all."""
    found: dict[str, Flag] = {}
    for flag in filter(None, flags):
        found.setdefault(flag["code"], flag)
    return found


def as_text(flags: Iterable[Flag | None]) -> str | None:
    return "; ".join(dict.fromkeys(flag["text"] for flag in flags if flag)) or None
