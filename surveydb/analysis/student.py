"""The t test of one estimate, and of one that is pooled over plausible values."""

import math
from collections.abc import Sequence
from typing import Any

from scipy.special import stdtr

from surveydb.analysis import flags
from surveydb.analysis.plausible import pooled
from surveydb.analysis.survey import OpenSurvey

Row = dict[str, Any]


def tail(statistic: float, df: float, alternative: str = "two-sided") -> float:
    if alternative == "two-sided":
        return float(2 * stdtr(df, -abs(statistic)))
    return float(stdtr(df, -statistic if alternative == "greater" else statistic))


def tested(survey: OpenSurvey, row: Row, level: float) -> Row:
    """Complete a row that has `estimate`, `se`, `df` and `flags`, and perhaps a hypothesis."""
    row = row | {"flag": flags.as_text(row["flags"])}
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
    notes = flags.one_of_each(flag for row in versions for flag in row["flags"])
    if found.varies:
        notes.pop("no error", None)
    own = {
        "estimate": found.estimate,
        "se": None if None in errors else math.sqrt(found.variance),
        "df": found.df,
        "flags": [*notes.values(), flags.NO_DF if found.df < 1 else None],
    }
    return tested(survey, versions[0] | own, level)
