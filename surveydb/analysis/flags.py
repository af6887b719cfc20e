"""Why a standard error needs care. Estimates and tests alike get their flags here."""

from collections.abc import Iterable
from typing import Any

from surveydb.analysis.survey import Survey
from surveydb.engine.errors import count

Result = dict[str, Any]  # a row of `Estimation.results`

NOISE = "se is 0, or rounding: the design or the controls fix this"
# A design effect below this is what is left of a fit's tolerance, not sampling error.
LEAST_DEFF = 1e-6


def no_variance(survey: Survey, result: Result, ratio: bool) -> str | None:
    """Why the variance of this result cannot be estimated, if so."""
    if result["in_one_psu"] and not survey.bare:
        return "in one PSU: variance cannot be estimated"
    # Supplied replicates do not say which PSU a row is in; a mean that never moves gives it away.
    still = (
        survey.chain.replicates.kind == "supplied"
        and survey.replicated
        and not survey.state.calibrations
        and ratio
        and not result["constant"]
        and result["variance"] <= 1e-12 * (result["simple"] or 0)
    )
    if still or (survey.bare and result["psus"] == 1):
        return "the same in all replicates: variance cannot be estimated"
    return None


def is_noise(result: Result, formula: str) -> bool:
    """`simple` is no yardstick for a standard deviation, or for a total of equal values."""
    if formula == "sd" or result["constant"]:
        return bool(result["variance"] <= (1e-7 * result["estimate"]) ** 2)
    rounding = (1e-13 * result["estimate"]) ** 2
    return bool(result["variance"] <= max(LEAST_DEFF * (result["simple"] or 0), rounding))


def few_psus(result: Result) -> list[str]:
    """If the interval should be 8% wider or more; t grows by about 1.25 / df."""
    freedom, df = result["freedom"], result["df"]
    if df < 1:
        return [] if result["variance"] == 0 else ["no degrees of freedom"]
    if freedom is None or 1 / max(freedom, 0.5) - 1 / df <= 1 / 16:
        return []
    return [f"few PSUs: {max(freedom, 0)} df, not {df}"]


def lost_replicates(number: int) -> list[str]:
    return [f"undefined in {count(number, 'replicate')}"] if number else []


def doubts(survey: Survey, total: Result | None = None) -> list[str]:
    """Those that the weight's steps left. Some apply only to a `total` that they add much to."""
    method = "replicates" if survey.replicated else "linearised"
    found = []
    for doubt in survey.state.doubts:
        if doubt.method not in (None, method):
            continue
        if doubt.excess is None:
            found.append(doubt.flag)
        elif total and doubt.excess * total["estimate"] ** 2 / total["n"] > total["variance"] / 2:
            found.append(doubt.flag)
            survey.warn(
                f"For totals of '{survey.name}', the {doubt.flag}, perhaps by several times. "
                + ("Replicates give the right one." if doubt.method else "Known totals cure that.")
            )
    return found


def variance_flags(survey: Survey, result: Result, formula: str) -> list[str]:
    """All that is doubtful about a variance that could be estimated, except that it may be 0."""
    return [
        *lost_replicates(result["dropped"]),
        *few_psus(result),
        *doubts(survey, result if formula == "total" else None),
    ]


def as_text(flags: Iterable[str]) -> str | None:
    return "; ".join(dict.fromkeys(flags)) or None
