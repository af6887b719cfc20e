"""`test difference`: between two domains, two weights or two survey rounds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from surveydb.analysis import flags
from surveydb.analysis.estimation import Estimation
from surveydb.analysis.flags import Flag, Flags
from surveydb.analysis.request import Request, define
from surveydb.analysis.rounds import Overlap, of_one_panel, uncoordinated
from surveydb.analysis.student import Row, pooled_test, tested
from surveydb.analysis.survey import OpenSurvey
from surveydb.design.variance import satterthwaite
from surveydb.engine.errors import SurveyError, count, listing, one_of
from surveydb.engine.expressions import require_same_codes
from surveydb.engine.levels import canonical
from surveydb.engine.render import sql, subquery
from surveydb.engine.rows import Rows

ALTERNATIVES = ("two-sided", "greater", "less")
_REGROUPED = Flag(
    code="regrouped PSUs", text="se may be too large: shared PSUs lie in other strata or pairs"
)
_SHARED_ERROR = Flag(
    code="shared error", text="se may be too large: both share the error of controls or a reference"
)


@dataclass
class Hypothesis:
    """About the second estimate minus the first."""

    alternative: str = "two-sided"
    margin: float = 0.0
    pooled: bool = False


@dataclass
class Side:
    label: str
    estimate: float
    variance: float
    n: int
    df: int = 0
    flags: Flags = field(default_factory=list)
    fixed: bool = False  # its variance is 0 or rounding


def pooled_deviation(first: Side, second: Side) -> float:
    """FtF 12.1. A round's deff x variance between units is n x the variance of its mean."""
    squares = sum((side.n - 1) * side.n * side.variance for side in (first, second))
    return math.sqrt(squares / (first.n + second.n - 2))


def over_versions(survey: OpenSurvey, request: Request, test: Callable[[Request], Row]) -> Rows:
    """A test as it stands, or pooled over plausible values."""
    row = _over_plausible_values(survey, request, test) if request.plausible else test(request)
    return Rows.of([row], [column for column in row if column != "flags"])


def _over_plausible_values(
    survey: OpenSurvey, request: Request, test: Callable[[Request], Row]
) -> Row:
    titles, requests = request.versions()
    rows = [test(own) for own in requests]
    if "pooled_sd" in rows[0]:
        raise SurveyError("The pooled test cannot take plausible values. Leave out --pooled.")
    if len({(row["first"], row["second"]) for row in rows}) > 1:
        raise SurveyError("The plausible values have other levels. Choose two with --between.")
    means = {key: fmean(row[key] for row in rows) for key in ("first_estimate", "second_estimate")}
    row = pooled_test(survey, rows, request.level)
    return row | means | {"variable": "/".join(titles)}


def between_domains(
    survey: OpenSurvey, request: Request, levels: list[str], hypothesis: Hypothesis
) -> Row:
    if hypothesis.pooled:
        raise SurveyError(
            "The pooled test is for two independent rounds. Name the second with --versus."
        )
    estimation, results = _estimates(survey, request)
    found = {result["labels"][0]: result for result in results}
    chosen = [_level(found, text, request.by[0]) for text in levels] if levels else list(found)
    if len(set(chosen)) != 2 or len(chosen) != 2:
        raise SurveyError(
            f"'{request.by[0]}' has the levels {listing(found, 20)}. Choose two with --between "
            "FIRST SECOND."
        )
    one, other = (found[label] for label in chosen)
    sides = [_side(survey, label, found[label]) for label in chosen]
    difference = subquery.analysis.contrasts.one_difference(one["stat"], other["stat"])
    summed = survey.db.all(estimation.statistics.contrast_variances(difference))
    _, variance, _, combined = summed[0] if summed else (1, 0.0, 0, None)
    covariance = (one["variance"] + other["variance"] - variance) / 2
    if survey.parts.by_weights:
        combined = min(side.df for side in sides)
    df = min(min(survey.df, combined or survey.df) - 1, one["design_df"], other["design_df"])
    return _test(survey, request, sides[0], sides[1], covariance, df, hypothesis)


def between_weights(
    first: OpenSurvey,
    second: OpenSurvey,
    request: Request,
    samples: str | None,
    hypothesis: Hypothesis,
) -> Row:
    linked = first.design.root == second.design.root
    if samples:
        one_of("--samples", samples, ("independent", "shared"))
    if linked and (samples == "independent" or hypothesis.pooled):
        raise SurveyError(
            f"'{first.name}' and '{second.name}' come from one sample, so they are not independent."
        )
    if not linked and (first.design.parts or second.design.parts):
        _require_independent(first, second, samples)
    panel = not linked and samples != "independent" and of_one_panel(first, second)
    panel &= first.replicated or not first.design.nameless
    if not linked and samples != "independent":
        samples = "shared" if panel else _overlap(first, second, samples)
    if samples == "shared" and hypothesis.pooled:
        raise SurveyError("The pooled test assumes independent rounds. Leave out --pooled.")
    if samples == "shared" and not (linked or panel):
        first, second = (_comparable(survey, first, second) for survey in (first, second))

    for text in filter(None, (*request.variables, request.where)):
        titles = f"'{first.name}'", f"'{second.name}'"
        require_same_codes(
            first.scope.resolve(text), second.scope.resolve(text), titles, first.warn
        )
    (one, [a]), (other, [b]) = _estimates(first, request), _estimates(second, request)
    sides = _side(first, first.name, a), _side(second, second.name, b)
    covariance = 0.0
    related = linked or samples == "shared"
    if related and (first.replicated or first.design.groups == second.design.groups):
        parts = [e.statistics.by_unit() for e in (one, other)]
        stacked = sql.engine.relations.stacked(
            [sql.analysis.linearise.as_statistic(part, at) for at, part in enumerate(parts, 1)]
        )
        covariance = sum(value for _, i, j, value in first.covariances(stacked) if i < j)
        sides[1].flags.append(uncoordinated(first, second) if panel else None)
    elif related:
        overlap = Overlap(first, second)
        covariance = overlap.covariance(one, other)
        sides[1].flags.append(_REGROUPED if overlap.regrouped else None)
    both, direct = first.state.shared_errors(second.state)
    if not linked and (direct or (both and not (panel and first.replicated))):
        sides[1].flags.append(_SHARED_ERROR)
    df = sides[0].df + sides[1].df
    if related:
        df = min(side.df for side in sides)
    elif not hypothesis.pooled:
        df = min(df, int(satterthwaite((side.variance, side.df) for side in sides)) or df)
    return _test(first, request, *sides, covariance, df, hypothesis)


def _require_independent(first: OpenSurvey, second: OpenSurvey, samples: str | None) -> None:
    """Where one of them is a stack, whose PSUs have no names."""
    if first.design.roots & second.design.roots:
        raise SurveyError(
            f"'{first.name}' and '{second.name}' have a sample in common. Compare domains of the "
            "stack with --by, or two weights that branch from it."
        )
    if samples != "independent":
        raise SurveyError(
            "A stack can be compared with another weight only if they were drawn separately. Say "
            "--samples independent if so."
        )


def _overlap(first: OpenSurvey, second: OpenSurvey, samples: str | None) -> str:
    if first.state.units.input.origin == "release":
        raise SurveyError(
            "A release does not name its PSUs. Say --samples independent if the rounds were drawn "
            "separately, or else test in the project."
        )
    overlap = Overlap(first, second)
    shared = overlap.shared if samples else overlap.exact
    supplied = all(survey.chain.replicates.kind == "supplied" for survey in (first, second))
    if samples is None and (shared or supplied):
        raise SurveyError(
            f"'{first.name}' and '{second.name}' have {count(shared, 'PSU')} of the same name. "
            "Say --samples shared if those are the same PSUs, or --samples independent if the "
            "rounds were drawn separately."
        )
    if samples == "shared" and not shared and not supplied:
        raise SurveyError(
            f"'{first.name}' and '{second.name}' have no PSU of the same name in common."
        )
    if samples is None and overlap.shared:
        first.warn(
            f"The two weights are taken as independent, but {count(overlap.shared, 'PSU')} have "
            "the same name apart from the stratum. Say --samples shared if they are the same."
        )
    elif samples is None:
        first.db.messages.notice(
            "The two weights have no PSU in common, and are taken as independent."
        )
    return samples or "independent"


def _comparable(survey: OpenSurvey, first: OpenSurvey, second: OpenSurvey) -> OpenSurvey:
    """Replicates of two designs correspond only if they were supplied so; otherwise linearise."""
    one, other = first.chain.replicates, second.chain.replicates
    if not survey.replicated or (
        one.kind == other.kind == "supplied" and one.coefficients == other.coefficients
    ):
        return survey
    survey.db.messages.notice(
        f"'{survey.name}' is linearised, because the rounds' replicates do not correspond."
    )
    return OpenSurvey(survey.db, survey.name, survey.weight, "linearised")


def _estimates(survey: OpenSurvey, request: Request) -> tuple[Estimation, list[dict[str, Any]]]:
    one_of("statistic for a difference", request.statistic, ("mean", "total", "ratio"))
    estimation = define(survey, request)[0]
    return estimation, estimation.assessed(request.df)


def _level(found: dict[str, dict[str, Any]], text: str, variable: str) -> str:
    matches = [
        label
        for label, result in found.items()
        if canonical(text) in (canonical(label), canonical(str(result["d1"])))
    ]
    if text in found or len(matches) == 1:
        return text if text in found else matches[0]
    raise SurveyError(f"'{text}' is not one level of '{variable}', which has {listing(found, 20)}.")


def _side(survey: OpenSurvey, label: str, result: dict[str, Any]) -> Side:
    if result["problem"] or result["dropped"]:
        undefined = result["estimate"] is None or not result["problem"]
        reason = "undefined in the sample or in some replicates" if undefined else result["problem"]
        raise SurveyError(f"The estimate for '{label}' cannot be tested ({reason}).")
    fixed = result["noise"]
    found = result["caveats" if fixed else "concerns"]
    flags.warn_of_totals(survey, found)
    return Side(
        label, result["estimate"], result["variance"], result["n"], result["df"], found, fixed
    )


def _test(
    survey: OpenSurvey,
    request: Request,
    first: Side,
    second: Side,
    covariance: float,
    df: int,
    hypothesis: Hypothesis,
) -> Row:
    one_of("alternative", hypothesis.alternative, ALTERNATIVES)
    variance = first.variance + second.variance - 2 * covariance
    if hypothesis.pooled:
        if request.statistic != "mean":
            raise SurveyError("The pooled test compares means.")
        variance = pooled_deviation(first, second) ** 2 * (1 / first.n + 1 / second.n)
    t = survey.t(request.level, df)
    fixed = first.fixed and second.fixed  # any variance that is left is rounding, of either sign
    if t is None or (not fixed and variance <= 1e-12 * (first.variance + second.variance)):
        raise SurveyError(
            "The design leaves no degrees of freedom for a test."
            if t is None
            else "The difference has no sampling variance, so there is nothing to test."
        )
    difference, se = second.estimate - first.estimate, 0.0 if fixed else math.sqrt(variance)
    row = {
        "method": "pooled-t" if hypothesis.pooled else "t",
        "variable": "/".join(request.variables),
        "first": first.label,
        "second": second.label,
        "first_estimate": first.estimate,
        "second_estimate": second.estimate,
        "estimate": difference,
        "se": se,
        "ci_low": None,
        "ci_high": None,
        "margin": hypothesis.margin,
        "alternative": hypothesis.alternative,
        "statistic": None,
        "df": df,
        "p_value": None,
    }
    row |= {"pooled_sd": pooled_deviation(first, second)} if hypothesis.pooled else {}
    [noise] = flags.of_tests(survey, [(0, fixed)])
    return tested(survey, row | {"flags": [*noise, *first.flags, *second.flags]}, request.level)
