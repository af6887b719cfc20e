"""`calibrate`, and raking with caps: the least change of weights that meets the controls."""

from dataclasses import replace

import numpy as np

from surveydb import limits
from surveydb.errors import SurveyError
from surveydb.recipe.steps import Calibrate, Fitted
from surveydb.render import sql, subquery
from surveydb.weighting.context import Context
from surveydb.weighting.controls.preparing import prepare
from surveydb.weighting.controls.targets import Targets, conclude
from surveydb.weighting.model import Block, Promise, Terms
from surveydb.weighting.solver import Array, Problem, Solution, solve
from surveydb.weighting.steps.rake import finish, not_met
from surveydb.weighting.steps.trim import SCALED_ADVICE, Limits, resolve_limits, review_replicates
from surveydb.weighting.terms import term_values

Bounds = tuple[float, float] | None


def calibrate(context: Context, spec: Calibrate) -> None:
    targets = prepare(context, spec)
    terms = _household_terms(context, targets, spec.equal_within) if spec.equal_within else None
    fit(context, spec, targets, spec.method, spec.bounds, terms)


def fit(
    context: Context,
    spec: Fitted,
    targets: Targets,
    method: str,
    bounds: Bounds = None,
    terms: Terms | None = None,
    history: list[tuple[str, float]] | None = None,
) -> None:
    terms, history = terms or targets.terms, history or []
    limits.enforce("calibration columns", terms.count, "Plain `rake` takes more levels.")
    caps = resolve_limits(context, spec, sql.has_cell(terms.scope))
    problem = Problem(context, terms, by_row=caps is not None)
    goal = np.asarray(context.db.arrays(sql.ordered_targets(targets.table))[0]).reshape(
        context.width, -1
    )
    scale = np.abs(goal)
    if terms.numbers or not goal.all():  # a target of 0 needs another yardstick
        scale = np.maximum(scale, 0.01 * problem.totals("1", [0], absolute=True)[0])

    def attempt(method: str, bounds: Bounds, caps: Limits | None) -> Solution:
        def link(damping: float) -> str:
            return sql.calibration_link(method, bounds, caps, damping)

        most = spec.max_iterations - len(history)
        linear = method == "linear" and not bounds and not caps
        return solve(problem, link, goal, scale, spec.tolerance, most, linear=linear)

    solution = attempt(method, bounds, caps)
    if solution.failed:
        advice = ""
        free_method = "raking" if method == "logit" else method
        if (bounds or caps) and not (free := attempt(free_method, None, None)).failed:
            advice = _feasible(
                problem,
                targets,
                free.coefficients,
                free_method,
                bounds,
                caps,
                solution.failed != [0],
            )
        raise not_met(targets, _worst(solution), len(history) + len(solution.history), spec, advice)

    predictor = problem.predictor(solution.coefficients, context.work.store)
    formula = sql.calibration_formula(method, bounds, caps, terms.scope, predictor.formula)
    context.apply(
        replace(predictor, formula=formula, kind="row" if terms.numbers or caps else "factor")
    )
    conclude(context, spec, targets, fitted=terms)
    state = context.state
    if bounds:
        state.description += f", with factors between {bounds[0]:g} and {bounds[1]:g}"
    if caps:
        state.promises.append(
            Promise(context.name, state.weight, terms.scope, low=caps.low, high=caps.high)
        )
        state.description += f", with weights {caps}"
        review_replicates(context, caps, terms.scope)
    verb = f"calibrated ({method})" if isinstance(spec, Calibrate) else "raked"
    extremes = context.db.one(
        sql.factor_range(context.units, terms.scope, state.previous, state.weight)
    )
    finish(context, spec, targets, history + solution.history, verb, extremes)


def _worst(solution: Solution) -> list[tuple[float, float, float]]:
    misfit = np.nan_to_num(solution.misfit, nan=np.inf)
    terms = np.argsort(-misfit.max(axis=0), kind="stable")[:5]
    return [(term + 1, int(misfit[:, term].argmax()), misfit[:, term].max()) for term in terms]


def _feasible(
    problem: Problem,
    targets: Targets,
    free: Array,
    method: str,
    bounds: Bounds,
    caps: Limits | None,
    in_replicate: bool,
) -> str:
    """Limits that are certainly wide enough, and what the levels need at the least."""
    fitted = problem.fitted(free, sql.calibration_link(method, None, None, 1.0))
    low, high, lightest, heaviest = problem.db.one(
        sql.fitted_range(fitted, bool(caps and caps.scaled))
    )
    levels = [term for term in targets.described if term.margin is not None and term.before]
    words = ["The limits leave no solution."]
    if bounds:
        words.append(
            f"`bounds: [{_down(min(low, 0.99))}, {_up(max(high, 1.01))}]` would be feasible."
        )
        if ratios := [term.target / term.before for term in levels]:
            words.append(f"None can be that leave out {min(ratios):.4g} or {max(ratios):.4g}.")
    if caps:
        ends = [f"`min: {_down(lightest)}`"] * bool(caps.low) + [f"`max: {_up(heaviest)}`"] * bool(
            caps.high
        )
        words.append(f"{' and '.join(ends)} would be feasible.")
        if means := [term.target / term.units for term in levels]:
            words.append(f"The levels need mean weights from {min(means):.6g} to {max(means):.6g}.")
        if in_replicate and not caps.scaled:
            words.append(SCALED_ADVICE)
    return " ".join(words)


def _up(number: float) -> str:
    return f"{number + abs(number) * 2e-3:.4g}"


def _down(number: float) -> str:
    return f"{number - abs(number) * 2e-3:.4g}"


def _household_terms(context: Context, targets: Targets, keys: list[str]) -> Terms:
    """The same columns, each replaced by its mean over the household's members."""
    db, terms = context.db, targets.terms
    limits.enforce(
        "numeric calibration columns", terms.count, "With `equal_within`, every control is one."
    )
    covered = sql.has_cell(terms.scope)
    household = context.variables(keys)
    context.require_present(household, covered)
    named = {f"_h{at}": key.sql for at, key in enumerate(household, 1)}
    rows = sql.spread(
        subquery.narrowed(context.units, context.state.chain, named, covered), context.state.chain
    )
    if uneven := db.column(sql.uneven_households(rows, list(named))):
        raise SurveyError(
            f"The members of {'/'.join(keys)} {uneven[0]} come to this step with different "
            "weights, in the full sample or a replicate. Give them one weight and one PSU first, "
            "for example from a `parent`."
        )
    columns = [column for column, _ in term_values(terms)[: -len(terms.numbers) or None]]
    values = [
        *(sql.indicator(columns, term) for term in range(1, terms.levels + 1)),
        *terms.numbers,
    ]
    members = subquery.filtered(subquery.with_terms(context.units, terms.blocks), covered)
    means = context.work.store(
        "household means", sql.household_means(members, values, [key.sql for key in household])
    )
    numbers = [context.new_column("x") for _ in values]
    context.extend(
        sql.with_row_values(
            context.units, means, {n: f"x{at}" for at, n in enumerate(numbers, 1)}, 0.0
        )
    )
    marker = Block(
        context.new_column("k"),
        context.work.store(
            "covered", sql.constants({"cell": "integer", "t1": "integer"}, [(0, 0), (1, 0)])
        ),
        1,
    )
    context.extend(sql.derive(context.units, {marker.key: sql.cast(covered, "integer")}))
    return Terms([marker], 0, numbers)
