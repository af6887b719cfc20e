"""`estimate`: means, totals, proportions, ratios, quantiles and standard deviations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from surveydb.analysis import flags, quantiles
from surveydb.analysis.estimation import Estimation, Item
from surveydb.analysis.flags import Result
from surveydb.analysis.intervals import INTERVALS, proportion_interval
from surveydb.analysis.survey import Survey
from surveydb.engine import limits
from surveydb.engine.errors import SurveyError, one_of
from surveydb.engine.expressions import Expression
from surveydb.engine.render import sql
from surveydb.engine.rows import Rows
from surveydb.engine.tables import free_name

STATISTICS = ("mean", "total", "proportion", "ratio", "quantile", "sd")
COLUMNS = (
    "variable",
    "level",
    "estimate",
    "se",
    "ci_low",
    "ci_high",
    "df",
    "deff",
    "n",
    "cv",
    "weighted_n",
    "flag",
)


@dataclass
class Request:
    statistic: str
    variables: Sequence[str]
    by: Sequence[str] = ()
    where: str | None = None
    at: Sequence[float] = (0.5,)
    level: float = 0.95
    interval: str = "logit"
    min_n: int = 30
    max_cv: float = 0.3
    min_psus: int = 0
    df: str = "design"


def define(survey: Survey, request: Request) -> tuple[Estimation, list[Item]]:
    """Set up the statistics that a request asks for, short of their variances."""
    statistic, variables = one_of("statistic", request.statistic, STATISTICS), request.variables
    if not variables or (statistic == "ratio" and len(variables) != 2):
        raise SurveyError(
            "`ratio` takes a numerator and a denominator."
            if statistic == "ratio"
            else "Name a variable to estimate."
        )
    resolve = survey.scope.resolve if statistic == "proportion" else survey.scope.number
    values = [resolve(text) for text in variables]
    estimation = Estimation(survey, values, request.by, request.where)
    named = list(zip(variables, estimation.values, strict=True))
    domains = len(request.by)
    if statistic == "ratio":
        items = [Item("/".join(variables), None, *estimation.values)]
    elif statistic == "proportion":
        items = [
            item
            for value, (_, column) in zip(values, named, strict=True)
            for item in level_items(estimation, value, column)
        ]
    elif statistic == "sd":
        means = estimation.add_domain_values(
            sql.analysis.estimates.domain_means(estimation.rows, domains, estimation.values),
            len(named),
        )
        items = [
            Item(text, None, column, centre=mean)
            for (text, column), mean in zip(named, means, strict=True)
        ]
    elif statistic == "quantile":
        items = quantiles.shares_below(estimation, variables, request.at)
    else:
        items = [Item(text, None, column) for text, column in named]
    estimation.define(items, statistic if statistic in ("total", "sd") else "ratio")
    return estimation, items


def level_items(estimation: Estimation, value: Expression, column: str) -> list[Item]:
    most = limits.LIMITS["levels of an analysed variable"]
    levels = estimation.db.all(
        sql.analysis.estimates.levels_of(estimation.rows, column, value.column, most + 1)
    )
    limits.enforce(
        "levels of an analysed variable",
        len(levels),
        f"'{value.text}' has at least that many; group it.",
    )
    return [
        Item(
            value.text,
            label,
            sql.analysis.estimates.is_level(column, value.column, code),
            basis=column,
        )
        for code, label in levels
    ]


def estimate(survey: Survey, request: Request) -> Rows:
    for_quantiles = request.statistic == "quantile"
    one_of("interval", request.interval, (*INTERVALS, *quantiles.INTERVALS * for_quantiles))
    survey.t(request.level)
    estimation, items = define(survey, request)
    results = estimation.results(request.df, count_psus=request.min_psus > 0)
    for result in results:
        problem = flags.no_variance(survey, result, estimation.formula != "total")
        if result["estimate"] is None:
            problem = "undefined: " + (
                "one respondent" if request.statistic == "sd" else "the denominator is 0"
            )
        result["se"] = None if problem else math.sqrt(result["variance"])
        result["notes"] = [problem] if problem else []
        result["deff"] = (
            result["variance"] / result["simple"]
            if not problem and result["simple"] and not result["constant"]
            else None
        )
        result["t"] = survey.t(request.level, result["df"])
        result["ci"] = _interval(survey, request, result)
        if not problem:
            result["notes"] += _doubts(survey, request, estimation.formula, result)
    if for_quantiles:
        results = quantiles.woodruff(estimation, results, request.at, request.interval)

    names: list[str] = []
    for text in request.by:
        names.append(free_name(f"by_{text}" if text.lower() in COLUMNS else text, names))
    return Rows(
        [*names, *COLUMNS],
        [_row(request, estimation, items[r["item"] - 1], r) for r in results],
    )


def _interval(
    survey: Survey, request: Request, result: Result
) -> tuple[float | None, float | None]:
    value, se, t = result["estimate"], result["se"], result["t"]
    if se == 0 and (survey.design.census or result["enumerated"]):
        return value, value
    if se is None or t is None:
        return None, None
    if request.statistic == "proportion":
        return proportion_interval(
            request.interval, value, se, t, request.level, result["n"], result["constant"]
        )
    return value - t * se, value + t * se


def _doubts(survey: Survey, request: Request, formula: str, result: Result) -> list[str]:
    if request.statistic != "quantile":
        if result["constant"] and formula != "total":
            return ["no variation"]
        if flags.is_noise(result, formula):
            return [flags.NOISE, *flags.doubts(survey)]
    return flags.variance_flags(survey, result, formula)


def _row(
    request: Request, estimation: Estimation, item: Item, result: dict[str, Any]
) -> tuple[Any, ...]:
    value, se, notes = result["estimate"], result["se"], result["notes"]
    cv = se / abs(value) if se is not None and value else None
    if result["n"] < request.min_n:
        notes.append(f"n < {request.min_n}")
    if cv is not None and cv > request.max_cv:
        notes.append(f"cv > {request.max_cv:g}")
    if request.min_psus and (result["psus"] or 0) < request.min_psus:
        notes.append(f"PSUs < {request.min_psus}")
    domain = [
        result["labels"][at] if expression.column.value_labels else result[f"d{at + 1}"]
        for at, expression in enumerate(estimation.domains)
    ]
    figures = (
        value,
        se,
        *result["ci"],
        result["df"],
        result["deff"],
        result["n"],
        cv,
        result["weighted_n"],
    )
    return (*domain, item.variable, item.level, *figures, flags.as_text(notes))
