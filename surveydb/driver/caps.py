"""`caps`: what a range of caps would do to a weight and its estimates: see analysis/caps.sql."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import sqrt
from typing import Any

from surveydb.analysis.estimation import Estimation
from surveydb.analysis.flags import Flag, as_text
from surveydb.analysis.named import domain_text
from surveydb.analysis.request import Request, define
from surveydb.analysis.survey import OpenSurvey
from surveydb.chain.limits import Limit, Limited
from surveydb.driver.retrying import Retrial
from surveydb.engine.errors import InternalError, SurveyError, listing, one_of, unknown
from surveydb.engine.render import sql
from surveydb.engine.rows import Rows
from surveydb.steps import Placed
from surveydb.steps.trim import Trim

COLUMNS = (
    *("cap", "largest", "deff", "effective_n", "name", "domain", "level"),
    *("estimate", "shift", "se", "mse", "relative_mse", "flag"),
)
KINDS = ("mean", "median", "quantile", "value")
_MULTIPLES = (1.5, 2, 2.5, 3, 4, 5, 7, 10)
_QUANTILES = (0.8, 0.9, 0.95, 0.975, 0.99)
_AROUND = (0.5, 0.7, 1, 1.4, 2)  # times a cap that is a number
_NONE = Limit(value=1e30)

Row = dict[str, Any]
Asked = Mapping[str, tuple[Request, str | None]]  # by name, with its variance method


@dataclass
class _Uncapped:
    results: dict[int, Row]
    parts: str  # a table of its deviations, or of its totals by unit


class CapTrials:
    """`step` is the one whose `max` is tried: by default the last that has one, or a new trim."""

    def __init__(self, retrial: Retrial, title: str, step: str | None) -> None:
        self.retrial, self.title = retrial, title
        steps = retrial.steps
        able = {p.name: at for at, p in enumerate(steps) if isinstance(p.step, Limited)}
        if step and step not in able:
            raise unknown("step that takes a `max`", step, able)
        capped = [at for at in able.values() if steps[at].step.given("max")]
        self.kept = able[step] if step else max(capped, default=len(steps))
        self.steps = steps[self.kept :] or [Placed("cap", "trim", Trim(max=_NONE), -1)]
        self._uncapped: dict[str, _Uncapped] = {}

    def table(self, requests: Asked, kind: str | None, at: Sequence[float]) -> Rows:
        first = self.steps[0]
        assert isinstance(first.step, Limited)
        own = None if first.step.max is _NONE else first.step.max
        kind = one_of("kind of cap", kind or (own.given(*KINDS)[0] if own else "mean"), KINDS)
        caps = sorted(set(at or _usual(kind, own)), reverse=True)
        if not all(0 < cap < (1 if kind == "quantile" else float("inf")) for cap in caps):
            raise SurveyError("Caps must be above 0, and quantiles below 1 too.")
        what = (
            f"the `max` of '{first.name}'" if self.retrial.steps[self.kept :] else "a last `trim`"
        )
        self.retrial.db.messages.notice(f"Trying {what} at {{{kind}: cap}}.")
        rest = {"by": own.by, "among": own.among} if own and kind != "value" else {}
        rows = self._rows(None, _NONE, requests)
        for cap in caps:
            self.retrial.db.messages.progress(f"cap {cap:g}")
            try:
                rows += self._rows(cap, Limit.model_validate({kind: cap, **rest}), requests)
            except InternalError:
                raise
            except SurveyError as error:
                rows.append({"cap": cap, "flag": error.message.partition(". ")[0]})
        return Rows.of(rows, COLUMNS)

    def _rows(self, cap: float | None, limit: Limit, requests: Asked) -> list[Row]:
        first, *later = self.steps
        steps = [first._replace(step=first.step.model_copy(update={"max": limit}))]
        steps += [placed for placed in later if placed.kind != "assert"]
        weight = self.retrial.after(self.kept, steps)
        db = self.retrial.db
        largest, deff, n = db.one(
            sql.analysis.caps.weight_spread(weight.table, weight.state.weight)
        )
        spread: Row = {"cap": cap, "largest": largest, "deff": deff, "effective_n": n / deff}
        missed = any(promise.reached for promise in weight.state.claims.promises)
        own_flags = [Flag(code="missed controls", text="some controls are missed")] * missed
        rows, spread["flag"] = [], as_text(own_flags)
        for name, (request, variance) in requests.items():
            survey = OpenSurvey(db, self.title, weight, variance)
            for row in self._estimates(name, define(survey, request)[0], request):
                flag = as_text([*own_flags, *row["flag"]])
                rows.append(spread | {"name": name} | row | {"flag": flag})
            if cap is not None:
                survey.work.drop_temporary()
        db.drop("table", weight.table)
        return rows or [spread]

    def _estimates(self, name: str, estimation: Estimation, request: Request) -> list[Row]:
        survey, statistics = estimation.survey, estimation.statistics
        results = {result["stat"]: result for result in estimation.assessed()}
        parts = statistics.by_unit()
        if name not in self._uncapped:
            self._uncapped[name] = _Uncapped(results, survey.work.temporary("uncapped", parts))
        free = self._uncapped[name]
        if [r["labels"] for r in results.values()] != [r["labels"] for r in free.results.values()]:
            raise SurveyError(f"A domain of '{name}' loses all its weight")
        if survey.replicated:
            shifts = sql.analysis.caps.shift_deviations(parts, free.parts)
        else:
            shifts = sql.analysis.caps.shift_totals(parts, free.parts)
        noises = {stat: variance for stat, variance, *_ in survey.db.all(survey.variances(shifts))}
        rows = []
        for stat, result in results.items():
            item, before = statistics.items[result["item"] - 1], free.results[stat]
            several = len(request.variables) > 1 and request.statistic != "ratio"
            row = {
                "domain": domain_text(list(request.by), result["labels"]),
                "level": listing(filter(None, [several and item.variable, item.level])) or None,
                "estimate": result["estimate"],
                "flag": result["caveats"],
            }
            rows.append(row | _errors(result, before, noises.get(stat) or 0.0))
        return rows


def _errors(result: Row, before: Row, noise: float) -> Row:
    if any(own[key] is None for own in (result, before) for key in ("estimate", "variance")):
        return {}
    shift = result["estimate"] - before["estimate"]
    mse = result["variance"] + max(shift**2 - noise, 0)
    relative = None if before["noise"] else mse / before["variance"]
    return {"shift": shift, "se": sqrt(result["variance"]), "mse": mse, "relative_mse": relative}


def _usual(kind: str, own: Limit | None) -> list[float]:
    now: float | None = getattr(own, kind, None)
    if kind != "value":
        return [*(_QUANTILES if kind == "quantile" else _MULTIPLES), *filter(None, [now])]
    if not now:
        raise SurveyError("Give the caps to try with --at.")
    return [now * times for times in _AROUND]
