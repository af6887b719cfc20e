"""The t test of one estimate, and of one that is pooled over plausible values."""

import math
from collections.abc import Sequence
from typing import Any

from scipy.special import stdtr

from surveydb.analysis import flags
from surveydb.analysis.plausible import merged_flags, pooled
from surveydb.analysis.survey import OpenSurvey
from surveydb.engine.render import sql
from surveydb.engine.syntax import literal

Row = dict[str, Any]


def tail(statistic: float, df: float, alternative: str = "two-sided") -> float:
    if alternative == "two-sided":
        return float(2 * stdtr(df, -abs(statistic)))
    return float(stdtr(df, -statistic if alternative == "greater" else statistic))


def tested(survey: OpenSurvey, row: Row, level: float) -> Row:
    """Complete a row that has `estimate`, `se` and `df`, and perhaps a hypothesis."""
    estimate, se, df = row["estimate"], row["se"], row["df"]
    if se is None or (t := survey.t(level, df)) is None:
        return row | dict.fromkeys(["ci_low", "ci_high", "statistic", "p_value"])
    statistic = (estimate - row.get("margin", 0)) / se if se else None
    alternative = row.get("alternative", "two-sided")
    return row | {
        "ci_low": estimate - t * se,
        "ci_high": estimate + t * se,
        "statistic": statistic,
        "p_value": None if statistic is None else tail(statistic, df, alternative),
    }


def pooled_test(survey: OpenSurvey, versions: Sequence[Row], level: float) -> Row:
    errors = [row["se"] for row in versions]
    found = pooled(
        [row["estimate"] for row in versions],
        [(se or 0) ** 2 for se in errors],
        min(row["df"] for row in versions),
    )
    notes = merged_flags(note for row in versions for note in (row["flag"] or "").split("; "))
    notes += ["no degrees of freedom"] * (found.df < 1)
    noise = sql.analysis.flags.noise_flag()
    own = {
        "estimate": found.estimate,
        "se": None if None in errors else math.sqrt(found.variance),
        "df": found.df,
        "flag": flags.as_text(n for n in notes if not (found.varies and literal(n) == noise)),
    }
    return tested(survey, versions[0] | own, level)
