"""`estimate`: means, totals, proportions, ratios, quantiles and standard deviations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from surveydb import limits
from surveydb.analysis.estimation import Estimation, Item, no_variance
from surveydb.analysis.intervals import INTERVALS, proportion_interval
from surveydb.analysis.survey import Survey
from surveydb.errors import SurveyError, count, one_of
from surveydb.expressions import Expression
from surveydb.render import sql
from surveydb.rows import Rows
from surveydb.tables import free_name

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
            sql.domain_means(estimation.rows, domains, estimation.values), len(named)
        )
        items = [
            Item(text, None, column, centre=mean)
            for (text, column), mean in zip(named, means, strict=True)
        ]
    elif statistic == "quantile":
        if not request.at or not all(0 <= p <= 1 for p in request.at):
            raise SurveyError("--at takes probabilities between 0 and 1, such as 0.5.")
        survey.db.temporary(
            "distributions", sql.distributions(estimation.rows, domains, estimation.values)
        )
        wanted = [(variable, float(p)) for variable in range(len(named)) for p in request.at]
        listed = [(item, variable + 1, p) for item, (variable, p) in enumerate(wanted, 1)]
        found = estimation.add_domain_values(
            sql.quantiles("distributions", domains, listed), len(wanted)
        )
        items = [
            Item(named[v][0], repr(p), sql.at_most(named[v][1], q))
            for (v, p), q in zip(wanted, found, strict=True)
        ]
    else:
        items = [Item(text, None, column) for text, column in named]
    estimation.define(
        items, statistic if statistic in ("total", "sd") else "ratio", request.min_psus > 0
    )
    return estimation, items


def level_items(estimation: Estimation, value: Expression, column: str) -> list[Item]:
    most = limits.LIMITS["levels of an analysed variable"]
    levels = estimation.db.all(sql.levels_of(estimation.rows, column, value.column, most + 1))
    limits.enforce(
        "levels of an analysed variable",
        len(levels),
        f"'{value.text}' has at least that many; group it.",
    )
    return [
        Item(value.text, label, sql.is_level(column, value.column, code)) for code, label in levels
    ]


def estimate(survey: Survey, request: Request) -> Rows:
    one_of("interval", request.interval, INTERVALS)
    t = survey.t(request.level)
    estimation, items = define(survey, request)
    results = estimation.results()
    for result in results:
        result["notes"] = []
        problem = no_variance(survey, result, estimation.formula != "total")
        if result["estimate"] is None:
            problem = "undefined: " + (
                "one respondent" if request.statistic == "sd" else "the denominator is 0"
            )
        result["se"] = None if problem else math.sqrt(result["variance"])
        result["notes"] += [problem] if problem else []
        result["deff"] = (
            result["variance"] / result["simple"]
            if not problem and result["simple"] and not result["constant"]
            else None
        )
        result["ci"] = _interval(survey, request, result, t)
    if request.statistic == "quantile":
        _woodruff(estimation, request, results, t)

    names: list[str] = []
    for text in request.by:
        names.append(free_name(f"by_{text}" if text.lower() in COLUMNS else text, names))
    return Rows(
        [*names, *COLUMNS],
        [_row(survey, request, estimation, items[r["item"] - 1], r) for r in results],
    )


def _interval(
    survey: Survey, request: Request, result: dict[str, Any], t: float | None
) -> tuple[float | None, float | None]:
    value, se = result["estimate"], result["se"]
    if se == 0 and (survey.design.census or result["enumerated"]):
        return value, value
    if se is None or t is None:
        return None, None
    if result["constant"] and request.statistic not in ("total", "quantile"):
        result["notes"].append("no variation")
    if request.statistic == "proportion":
        return proportion_interval(
            request.interval, value, se, t, request.level, result["n"], result["constant"]
        )
    return value - t * se, value + t * se


def _woodruff(
    estimation: Estimation, request: Request, results: list[dict[str, Any]], t: float | None
) -> None:
    """So far each result is the share at or below the quantile. Carry it over to the variable."""
    wanted = []
    for result in results:
        variable, place = divmod(result["item"] - 1, len(request.at))
        wanted.append((result["stat"], variable + 1, float(request.at[place]), *result["ci"]))
    query = sql.woodruff("distributions", estimation.statistics, len(request.by), wanted)
    found = {stat: values for stat, *values in estimation.db.all(query)}
    for result in results:
        value, low, high = found[result["stat"]]
        if result["constant"] and result["se"] is not None and not estimation.survey.design.census:
            low = high = None  # the largest value: its share is 1 in every replicate
        known = low is not None and high is not None
        if result["se"] is not None and (not known or low == high):
            result["notes"].append(
                "ties: the interval has no width"
                if known
                else "the interval reaches beyond the data"
            )
        result.update(
            estimate=value,
            ci=(low, high),
            deff=None,
            se=(high - low) / (2 * (t or 1)) if known else None,
        )


def _row(
    survey: Survey, request: Request, estimation: Estimation, item: Item, result: dict[str, Any]
) -> tuple[Any, ...]:
    value, se, notes = result["estimate"], result["se"], result["notes"]
    cv = se / abs(value) if se is not None and value else None
    if result["dropped"] and se is not None:
        notes.append(f"undefined in {count(result['dropped'], 'replicate')}")
    if result["n"] < request.min_n:
        notes.append(f"n < {request.min_n}")
    if cv is not None and cv > request.max_cv:
        notes.append(f"cv > {request.max_cv:g}")
    if request.min_psus and result["psus"] < request.min_psus:
        notes.append(f"PSUs < {request.min_psus}")
    domain = [
        result["labels"][at] if expression.column.value_labels else result[f"d{at + 1}"]
        for at, expression in enumerate(estimation.domains)
    ]
    figures = (
        value,
        se,
        *result["ci"],
        survey.df,
        result["deff"],
        result["n"],
        cv,
        result["weighted_n"],
    )
    return (*domain, item.variable, item.level, *figures, "; ".join(notes) or None)
