"""Store a finished weight: its table, its views, its summary, and what deserves a warning."""

import math
from collections.abc import Mapping

from surveydb.analysis.linearisation import Adjustments, size_problem
from surveydb.chain.model import Promise, State, StepRecord, StoredWeight
from surveydb.chain.promises import totals_and_targets
from surveydb.chain.stored import published_names, replicate_weights
from surveydb.engine.errors import SurveyError, count, listing
from surveydb.engine.render import sql
from surveydb.engine.syntax import select_all
from surveydb.store.work import Work

_UNCARRIED = {
    "nonrespondent": ("nonrespondents", "nonresponse"),
    "unknown": ("units of unknown eligibility", "eligibility"),
}


def finish(
    work: Work, state: State, steps: list[StepRecord], earlier: Mapping[str, State], partial: bool
) -> StoredWeight:
    table = work.store("units", sql.chain.views.kept_columns(state.units))
    columns = [*state.units.input.columns, *state.units.added]
    weight = StoredWeight(table, state, steps, names=published_names(columns))
    for column, name in zip(columns, weight.names, strict=True):
        if name != column.name:
            work.notice(f"The input's column '{column.name}' is published as '{name}'.")

    respondents = _review(work, weight, partial)
    _summarise(work, weight, earlier, respondents)
    replicates, design = state.chain.replicates, state.design
    if not replicates.count and not design.problem:
        design.problem = size_problem(state.as_ancestor(table))
        if design.problem:
            work.warning(f"Standard errors will be refused. {design.problem}")
        elif (adjustments := Adjustments(table, state)).relations.size:
            slopes = work.db.temporary("projection", adjustments.projection(work.db), log=False)
            work.record("projections", select_all(slopes))
    problem = None if replicates.count else design.problem
    work.record(
        "weights",
        [
            (
                state.units.input.rows,
                respondents,
                design.strata,
                design.psus,
                replicates.method or "linearised",
                replicates.count,
                state.df,
                problem,
            )
        ],
    )
    work.record("coefficients", sql.driver.finish.numbered_coefficients(replicates.coefficients))

    traced = weight.traced
    views = {
        "weights": sql.chain.views.weights_view(weight),
        "_analysis": sql.chain.views.published_units(weight),
        "replicates": replicate_weights(weight),
        "trace": sql.chain.views.trace_view(
            weight, published_names(state.units.ids, "|".join(["disposition", *traced])), traced
        ),
    }
    weight.views = {schema: work.store_view(schema, query) for schema, query in views.items()}
    return weight


def _review(work: Work, weight: StoredWeight, partial: bool) -> int:
    """Refuse broken weights, warn of lost weight and undone steps, and count the respondents."""
    state = weight.state
    start = next((step.weight for step in weight.steps if step.weight), state.weight)
    found = {
        row[0]: row[1:]
        for row in work.db.all(sql.driver.finish.weight_by_disposition(weight.table, state, start))
    }
    respondents, total, dropped, broken = found.get("respondent", (0, 0, 0, 0))[:4]
    if (units := sum(row[0] for row in found.values())) != state.units.input.rows:
        raise SurveyError(
            f"The steps ended with {units:,} units out of {state.units.input.rows:,}. "
            "An expression may give other values each time that it is computed."
        )
    if broken or not total:
        raise SurveyError(
            f"The weight of {count(broken, 'respondent')} is not a finite number."
            if broken
            else "No respondent has any weight."
        )
    if dropped:
        work.warning(f"{count(dropped, 'respondent')} ended with a weight of 0.")
    for disposition, (who, step) in _UNCARRIED.items():
        left = found[disposition][4] if disposition in found else 0
        if left and not partial:
            share = left / sum(row[4] for row in found.values())
            effect = (
                "whom no step makes up for"
                if state.carrying.unscaled
                else "so totals will be too low"
            )
            work.warning(
                f"{share:.1%} of the weight is left with {who}, {effect}. The step `{step}` moves "
                "it to others."
            )
    for promise in state.claims.promises:
        if promise.weight != state.weight and (broken_promise := _undone(work, weight, promise)):
            columns = [step.weight for step in weight.steps]
            since = columns.index(promise.weight) + 1 if promise.weight in columns else 0
            later = listing(f"'{step.name}'" for step in weight.steps[since:] if step.weight)
            work.warning(f"'{promise.step}' no longer holds after {later}: {broken_promise}.")
    return int(respondents)


def _undone(work: Work, weight: StoredWeight, promise: Promise) -> str | None:
    final = weight.state.weight
    if promise.terms is None:
        beyond, low, high = work.db.one(
            sql.chain.limits.beyond_limits(weight.table, promise.scope, final, promise)
        )
        return (
            f"{count(beyond, 'weight')} outside its limits, from {low:.6g} to {high:.6g}"
            if beyond
            else None
        )
    targets = promise.reached or promise.targets
    misses = [m for *_, m in totals_and_targets(work.db, weight.table, final, promise, targets)]
    worst = max(range(len(misses)), key=lambda at: abs(misses[at]))
    return (
        f"{promise.labels[worst]} misses its control by {100 * misses[worst]:+.3g}%"
        if abs(misses[worst]) > 1e-6
        else None
    )


def _summarise(
    work: Work, weight: StoredWeight, earlier: Mapping[str, State], respondents: int
) -> None:
    state = weight.state
    lines = [
        (s.name, s.kind, earlier[s.name].account.description, s.weight, s.respondents_only)
        for s in weight.steps
    ]
    if state.link:
        shared = ", shared over its links" if state.link.links else ""
        lines.insert(
            0,
            (
                "parent",
                "parent",
                f"The weight '{state.link.weight}' after its step '{state.link.step}'{shared}.",
                state.link.column,
                False,
            ),
        )
    if respondents < state.units.input.rows and not state.carrying.respondents_only:
        lines.append(
            ("final_weight", "final", "The respondents' weights, as published.", state.weight, True)
        )
    measured = [(column, only) for *_, column, only in lines if column]
    query = sql.driver.finish.step_statistics(weight.table, measured)
    statistics = work.db.all(query) if measured else []  # --until may stop before `base`
    found = {measured[step]: values for step, *values in statistics}
    rows = []
    for at, (name, kind, description, column, only) in enumerate(lines, 1):
        units, total, low, high, relvariance = found[column, only] if column else [None] * 5
        spread = (
            (None, None)
            if relvariance is None
            else (math.sqrt(max(relvariance, 0)), 1 + relvariance)
        )
        rows.append((at, name, kind, description, units, total, low, high, *spread))
    work.record("steps", rows)
