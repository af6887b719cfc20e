"""The named estimates in the report: how they move from step to step, and which may be shown."""

from dataclasses import replace
from typing import Any

from surveydb.analysis.estimates import COLUMNS, estimate
from surveydb.analysis.named import domain_text, request_for
from surveydb.analysis.request import Request
from surveydb.analysis.survey import OpenSurvey
from surveydb.chain.layers import Chain
from surveydb.chain.model import Claims, StoredWeight
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql
from surveydb.recipe.model import NamedEstimate
from surveydb.report.disclosure import Guard

Record = dict[str, Any]
MOST_ROWS = 60
_NAMES = ("domain", "variable", "level")


def estimate_facts(
    db: Database,
    name: str,
    spec: NamedEstimate,
    rows: list[Record],
    weight: StoredWeight,
    guard: Guard,
    others: list[NamedEstimate],
) -> Record:
    """A named estimate under the weights of each step. Only the last has its standard error."""
    counts = _contributors(db, spec, rows, weight)
    allowed = [row for row, units in zip(rows, counts, strict=True) if units >= guard.least - 0.5]
    if any(_adds_up_to(spec, other) for other in others):
        allowed = _without_differences(rows, allowed, guard)
    shown = allowed[:MOST_ROWS]
    paths = {
        step: _under(db, weight, column, request_for(spec)) if shown else {}
        for step, column in weight.traced.items()
    }
    labels = guard.masked([spec.where, *(row[key] for row in shown for key in _NAMES)])
    for row in shown:
        key = _key(*(row[part] for part in _NAMES))
        row["path"] = {step: found.get(key, {}).get("estimate") for step, found in paths.items()}
        row |= {part: labels[row[part]] for part in _NAMES}
    return {
        "name": name,
        "spec": spec,
        "where": labels[spec.where],
        "weight": rows[0]["weight"],
        "steps": list(paths),
        "rows": shown,
        "allowed": len(allowed),
        "total": len(rows),
        "flagged": sum(bool(row["flag"]) for row in rows),
    }


def _key(*names: str | None) -> tuple[str, ...]:
    """An earlier release kept an estimate whose expressions had been spaced otherwise."""
    return (*("".join((name or "").split()) for name in names[:2]), names[2] or "")


def _survey(db: Database, weight: StoredWeight, column: str) -> OpenSurvey:
    design = replace(weight.state.design, problem=None)
    plain = replace(weight.state, weight=column, chain=Chain(), claims=Claims(), design=design)
    return OpenSurvey(db, "", replace(weight, state=plain))


def _under(
    db: Database, weight: StoredWeight, column: str, request: Request
) -> dict[tuple[str, ...], Record]:
    survey = _survey(db, weight, column)
    try:
        found = estimate(survey, request).data
    except SurveyError:  # nobody in the domain had a weight yet
        found = []
    survey.work.drop_temporary()
    records = [dict(zip(COLUMNS, row[-len(COLUMNS) :], strict=True)) for row in found]
    return {
        _key(domain_text(list(request.by), row), record["variable"], record["level"]): record
        for row, record in zip(found, records, strict=True)
    }


def _contributors(
    db: Database, spec: NamedEstimate, rows: list[Record], weight: StoredWeight
) -> list[float]:
    """For each row, the respondents that it rests on: those in the level, those whose value is not
    0, or those beyond the quantile. A figure of 0 rests on the whole domain."""
    if spec.statistic == "quantile":
        return [row["n"] * min(float(row["level"]), 1 - float(row["level"])) for row in rows]
    counted = sql.report.disclosure.counting_weight(weight.state.weight)
    request = replace(request_for(spec), interval="wald")
    if spec.statistic == "proportion":
        found = _under(db, weight, counted, replace(request, standard=None))
        shares = [found.get(_key(*(row[part] for part in _NAMES))) for row in rows]
        return [share["n"] * (share["estimate"] or 1) if share else 0 for share in shares]
    if spec.plausible:  # every respondent has a score
        return [row["n"] for row in rows]
    request = replace(request, standard=None)
    try:
        scope = _survey(db, weight, counted).scope
        tests = {
            text: sql.report.disclosure.contributes(scope.number(text).sql)
            for text in spec.variables
        }
    except SurveyError:  # a function that it called is gone
        return [0] * len(rows)
    found = _under(
        db, weight, counted, replace(request, statistic="total", variables=[*tests.values()])
    )
    counts = []
    for row in rows:
        texts = [t for t in tests if _key(None, t, None) == _key(None, row["variable"], None)]
        totals = [found.get(_key(row["domain"], tests[text], None)) for text in texts or tests]
        counts.append(min(row["n"], *((t["estimate"] or row["n"]) if t else 0 for t in totals)))
    return counts


def _adds_up_to(spec: NamedEstimate, other: NamedEstimate) -> bool:
    """Whether another estimate is of the same variable over wider domains."""
    return bool(set(spec.variables) & set(other.variables)) and set(other.by) < set(spec.by)


def _without_differences(rows: list[Record], allowed: list[Record], guard: Guard) -> list[Record]:
    """A whole less the parts that are shown must not give a thin one away."""
    kept = {row["position"]: row for row in allowed}
    tables: dict[tuple[str, str], list[Record]] = {}
    for row in rows:
        tables.setdefault((row["variable"], row["level"]), []).append(row)
    for table in tables.values():
        hidden = sum(row["n"] for row in table if row["position"] not in kept)
        shown = [row for row in table if row["position"] in kept]
        if shown and guard.thin(hidden):
            del kept[min(shown, key=lambda row: row["n"])["position"]]
    return list(kept.values())
