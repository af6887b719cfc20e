"""The flags of macros/analysis/flags.sql, as the tests and the command's warnings need them."""

from collections.abc import Iterable, Sequence

from surveydb.analysis.survey import OpenSurvey
from surveydb.engine.render import sql

Flags = list[str | None]  # None for one that does not apply


def of_tests(survey: OpenSurvey, tests: Sequence[tuple[int, bool]]) -> list[Flags]:
    """For each test: from the replicates that it lost, and whether its variance is rounding."""
    rows = [(at, lost, bool(noise)) for at, (lost, noise) in enumerate(tests)]
    return survey.db.column(sql.analysis.flags.test_flags(rows))


def warn_of_totals(survey: OpenSurvey, flags: Flags) -> None:
    for doubt in survey.state.claims.doubts:
        if doubt.excess is not None and doubt.flag in flags:
            survey.warn(
                f"For totals of '{survey.name}', the {doubt.flag}, perhaps by several times. "
                + ("Replicates give the right one." if doubt.method else "Known totals cure that.")
            )


def as_text(flags: Iterable[str | None]) -> str | None:
    return "; ".join(dict.fromkeys(filter(None, flags))) or None
