"""`calibrate`, and raking with caps: the least change of weights that meets the controls."""

from dataclasses import replace

from surveydb.chain.context import Context
from surveydb.chain.model import Block, Promise, Terms
from surveydb.chain.terms import term_values
from surveydb.controls.preparing import prepare
from surveydb.controls.targets import Targets, conclude
from surveydb.engine import limits
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import try_cast
from surveydb.fitting.feasibility import Bounds, Equations, Rule, refusal
from surveydb.fitting.outcome import finish
from surveydb.fitting.solver import Problem
from surveydb.recipe.steps import Calibrate, Fitted
from surveydb.steps.trim import Limits, resolve_limits, review_replicates

OTHER_SCALE = 10  # totals further apart than this factor are taken to be on different scales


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
    caps = _caps(context, spec, targets, sql.chain.cells.has_cell(terms.scope))
    rule = Rule(method, bounds, caps, has_margin=targets.terms.levels > 0)
    equations = Equations(Problem(context, terms, by_row=caps is not None), targets)
    solution, proof = equations.solve(rule, spec.tolerance, spec.max_iterations - len(history))
    if solution.failed:
        raise refusal(spec, equations, rule, solution, proof, len(history))

    predictor = equations.problem.predictor(solution.coefficients, context.work.store)
    formula = sql.fitting.links.calibration_formula(rule, terms.scope, predictor.formula)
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
    finish(context, spec, targets, history + solution.history, verb)


def _caps(context: Context, spec: Fitted, targets: Targets, where: str) -> Limits | None:
    """The limits as numbers. Relative ones follow the controls if those are on another scale."""
    levels = [term for term in targets.described if term.margin == 0]
    before, total = sum(term.before for term in levels), sum(term.target for term in levels)
    relative = [end for end in ("min", "max") if (v := getattr(spec, end)) and not v.value]
    if not (relative and before > 0 and total > 0):
        return resolve_limits(context, spec, where)

    # Each end is resolved alone, because they need to be in order only once they are scaled.
    lower = resolve_limits(context, spec.model_copy(update={"max": None}), where)
    upper = resolve_limits(context, spec.model_copy(update={"min": None}), where)
    caps = replace(upper, low=lower.low) if lower and upper else lower or upper
    assert caps
    ratio = total / before
    mean = total / context.db.value(
        sql.chain.limits.weighted_units(context.units, context.state.weight, where)
    )
    low, high = (
        (caps.low if "min" in relative else None),
        (caps.high if "max" in relative else None),
    )
    rescued = (low and low * ratio <= mean < low) or (high and high < mean <= high * ratio)
    if rescued or not 1 / OTHER_SCALE <= ratio <= OTHER_SCALE:
        caps = replace(
            caps, low=low * ratio if low else caps.low, high=high * ratio if high else caps.high
        )
        context.work.notice(
            f"The controls add up to {ratio:,.6g} times the weights that come to this step, so the "
            f"relative {' and '.join(f'`{end}`' for end in relative)} "
            f"{'are' if len(relative) > 1 else 'is'} multiplied by that: weights are {caps}."
        )
    if caps.low is not None and caps.high is not None and caps.low > caps.high:
        raise SurveyError(f"`min` ({caps.low:.6g}) is above `max` ({caps.high:.6g}).")
    return caps


def _household_terms(context: Context, targets: Targets, keys: list[str]) -> Terms:
    """The same columns, each replaced by its mean over the household's members."""
    db, terms = context.db, targets.terms
    limits.enforce(
        "numeric calibration columns", terms.count, "With `equal_within`, every control is one."
    )
    covered = sql.chain.cells.has_cell(terms.scope)
    household = context.variables(keys)
    context.require_present(household, covered)
    named = {f"_h{at}": key.sql for at, key in enumerate(household, 1)}
    rows = sql.chain.spread.replicate_rows(
        subquery.chain.spread.chain_rows(context.units, context.state.chain, named, covered),
        context.state.chain,
    )
    if uneven := db.column(sql.steps.calibrate.uneven_households(rows, list(named))):
        raise SurveyError(
            f"The members of {'/'.join(keys)} {uneven[0]} come to this step with different "
            "weights, in the full sample or a replicate. Give them one weight and one PSU first, "
            "for example from a `parent`."
        )
    columns = [column for column, _ in term_values(terms)[: -len(terms.numbers) or None]]
    values = [
        *(sql.steps.calibrate.term_indicator(columns, term) for term in range(1, terms.levels + 1)),
        *terms.numbers,
    ]
    members = subquery.engine.relations.rows_where(
        subquery.chain.terms.with_terms(context.units, terms.blocks), covered
    )
    means = context.work.store(
        "household means",
        sql.steps.calibrate.household_means(members, values, [key.sql for key in household]),
    )
    numbers = [context.new_column("x") for _ in values]
    context.extend(
        sql.store.sheet.with_row_values(
            context.units, means, {n: f"x{at}" for at, n in enumerate(numbers, 1)}, 0.0
        )
    )
    marker = Block(
        context.new_column("k"),
        context.work.store(
            "covered",
            sql.engine.relations.constants({"cell": "integer", "t1": "integer"}, [(0, 0), (1, 0)]),
        ),
        1,
    )
    context.extend(
        sql.engine.relations.with_columns(context.units, {marker.key: try_cast(covered, "integer")})
    )
    return Terms([marker], 0, numbers)
