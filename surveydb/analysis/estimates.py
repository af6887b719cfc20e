"""`estimate`: from a request to its rows, with their intervals and flags."""

from dataclasses import dataclass
from statistics import fmean

from surveydb.analysis import flags, quantiles
from surveydb.analysis.estimation import Result
from surveydb.analysis.intervals import korn_graubard
from surveydb.analysis.plausible import pooled
from surveydb.analysis.request import STATISTICS, Request, define
from surveydb.analysis.statistics import Statistics
from surveydb.analysis.survey import OpenSurvey, confidence
from surveydb.engine.errors import one_of
from surveydb.engine.render import sql
from surveydb.engine.rows import Rows
from surveydb.engine.syntax import ordered
from surveydb.engine.tables import free_name

INTERVALS = ("logit", "wald", "korn-graubard")
COLUMNS = (
    *("variable", "level", "estimate", "se", "ci_low", "ci_high", "df", "deff", "n", "cv"),
    *("weighted_n", "flag"),
)
# What `interval_estimates` and `flagged_estimates` need of an estimate that is pooled here.
_POOLED = (
    dict.fromkeys(["stat", "n", "psus"], "bigint")
    | dict.fromkeys(["estimate", "variance", "df", "simple", "weighted_n"], "double")
    | dict.fromkeys(["constant", "noise", "census", "enumerated"], "boolean")
    | {"problem": "varchar"}
)


@dataclass
class _Found:
    by: list[str]
    results: list[Result]  # each also with its `domain`, `variable` and `level`


def estimate(survey: OpenSurvey, request: Request) -> Rows:
    one_of("statistic", request.statistic, STATISTICS)
    for_quantiles = request.statistic == "quantile"
    one_of("interval", request.interval, (*INTERVALS, *quantiles.INTERVALS * for_quantiles))
    found = (_of_plausible_values if request.plausible else _of_one)(survey, request)
    for result in found.results:
        flags.warn_of_totals(survey, result["notes"])
        if request.statistic == "proportion" and request.interval == "korn-graubard":
            _set_korn_graubard(result, request.level)
    names: list[str] = []
    for text in found.by:
        names.append(free_name(f"by_{text}" if text.lower() in COLUMNS else text, names))
    return Rows(
        [*names, *COLUMNS], [(*r["domain"], *(r[key] for key in COLUMNS)) for r in found.results]
    )


def finished(statistics: Statistics, request: Request) -> str:
    """The query of the estimates with their intervals and flags."""
    return _flagged(_with_intervals(statistics, request), request)


def _with_intervals(statistics: Statistics, request: Request) -> str:
    level, count_psus = confidence(request.level), request.min_psus > 0
    return statistics.with_intervals(
        request.statistic, request.interval, level, request.df, count_psus=count_psus
    )


def _flagged(query: str, request: Request) -> str:
    return Statistics.flagged(query, request.min_n, request.max_cv, request.min_psus)


def _of_one(survey: OpenSurvey, request: Request) -> _Found:
    if request.statistic == "sql":
        from surveydb.analysis.queries import Query

        asked = Query(survey, request)
        return _Found(asked.names, asked.results(finished(asked.statistics(), request)))
    estimation, shares = define(survey, request)
    query = _with_intervals(estimation.statistics, request)
    if shares:
        query = shares.from_shares(query, request.interval)
    results = estimation.results(_flagged(query, request))
    for result in results:
        item = estimation.statistics.items[result["item"] - 1]
        result["variable"], result["level"] = item.variable, item.level
        result["domain"] = [
            result["labels"][at] if expression.column.coded else result[f"d{at + 1}"]
            for at, expression in enumerate(estimation.domains)
        ]
    return _Found(list(request.by), results)


def _set_korn_graubard(result: Result, level: float) -> None:
    if result["margin"] is not None and not result["exact"]:
        p, se, t, n, extreme = (result[key] for key in ("estimate", "se", "t", "n", "constant"))
        result["ci_low"], result["ci_high"] = korn_graubard(p, se, t, level, n, extreme)


def _of_plausible_values(survey: OpenSurvey, request: Request) -> _Found:
    titles, requests = request.versions()
    versions: list[dict[tuple[str, ...], Result]] = []
    order: list[tuple[str, ...]] = []
    names = []
    for own in requests:
        survey.db.messages.progress(f"plausible value {len(versions) + 1} of {len(requests)}")
        found = _of_one(survey, own)
        survey.work.drop_temporary()
        names.append(found.by)
        called = dict(zip(own.variables, titles, strict=True))
        called["/".join(own.variables)] = "/".join(titles)
        for result in found.results:
            result["variable"] = called.get(result["variable"], result["variable"])
        versions.append({(*r["labels"], r["variable"], r["level"]): r for r in found.results})
        order = _merged(order, list(versions[-1]))
    bases = [{key[:-1]: result for key, result in version.items()} for version in versions]
    rows = []
    for stat, key in enumerate(order):
        first = next(version[key] for version in versions if key in version)
        parts = [
            version.get(key) or _of_nobody(base.get(key[:-1]), first, request)
            for version, base in zip(versions, bases, strict=True)
        ]
        rows.append(first | _pooled(parts, request) | {"stat": stat})
    same_rows = all((r.by, r.where) == (requests[0].by, requests[0].where) for r in requests)
    counts = [{key: result["n"] for key, result in base.items()} for base in bases]
    if same_rows and any(own != counts[0] for own in counts):
        survey.warn("The plausible values are missing for different respondents.")
    types = _POOLED | dict.fromkeys(["caveats", "concerns"], sql.analysis.flags.flag_list())
    assessed = sql.engine.relations.constants(types, [[r[key] for key in types] for r in rows])
    kind = "mean" if request.statistic == "quantile" else request.statistic
    query = sql.analysis.intervals.interval_estimates(
        assessed, kind, request.interval, confidence(request.level)
    )
    figures = survey.db.records(ordered(_flagged(query, request), ["stat"]))
    results = [row | own for row, own in zip(rows, figures, strict=True)]
    ends = zip(names[0], names[-1], strict=True)
    by = [first if first == last else f"{first}..{last}" for first, last in ends]
    return _Found(by if request.statistic == "sql" else list(request.by), results)


def _merged(order: list[tuple[str, ...]], own: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """A row that only some versions have stands after the one that it follows there."""
    known, at = set(order), 0
    if known.issuperset(own):
        return order
    for key in own:
        if key in known:
            at = order.index(key) + 1
        else:
            order.insert(at, key)
            at += 1
    return order


def _of_nobody(base: Result | None, other: Result, request: Request) -> Result | None:
    """A level that one version lacks has a share of 0 there, and a domain a total of 0."""
    if request.statistic == "total":
        return other | dict.fromkeys(["estimate", "se", "simple", "n", "weighted_n"], 0)
    if base is None or request.statistic != "proportion":
        return None
    return base | {"estimate": 0.0, "se": base["se"] and 0.0, "simple": 0.0, "constant": True}


def _pooled(versions: list[Result | None], request: Request) -> Result:
    parts = [part for part in versions if part]
    said = "notes" if request.statistic == "quantile" else "concerns"
    concerns = flags.one_of_each(flag for part in parts for flag in part[said])
    counted = parts[0]["n"] is not None
    row: Result = {
        "n": round(fmean(part["n"] for part in parts)) if counted else None,
        "weighted_n": fmean(part["weighted_n"] or 0 for part in parts) or None,
        "psus": min(part["psus"] or 0 for part in parts),
        "simple": None if said == "notes" else fmean(part["simple"] or 0 for part in parts),
        "concerns": list(concerns.values()),
    }
    estimates = [part["estimate"] for part in parts]
    if len(parts) < len(versions) or None in estimates:
        problem = "undefined: for some plausible values"
        return row | {"estimate": None, "variance": None, "problem": problem}
    variances = [(part["se"] or 0) ** 2 for part in parts]
    found = pooled(estimates, variances, min(part["df"] for part in parts))
    failed = next((part for part in parts if part["se"] is None), None)
    if found.df < 1:
        row["concerns"] = list(flags.one_of_each([*concerns.values(), flags.NO_DF]).values())
    return (
        row
        | found._asdict()
        | {"problem": failed and (failed["problem"] or flags.as_text(failed["notes"]))}
        | {
            key: not found.varies and all(part[key] for part in parts)
            for key in ("constant", "noise", "census", "enumerated")
        }
    )
