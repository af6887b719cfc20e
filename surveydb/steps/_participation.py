"""Fit the model of `pseudo_weight` on the reference's rows: see macros/steps/pseudo_weight.sql."""

from dataclasses import dataclass, replace

import numpy as np

from surveydb.chain.context import Context
from surveydb.chain.layers import Chain, Layer, Lookup
from surveydb.chain.model import State, Terms
from surveydb.chain.model_rows import ModelRows
from surveydb.chain.postconditions import (
    OfTotals,
    Postcondition,
    checked_replicates,
    fitted_probability,
    multiplied_by,
)
from surveydb.chain.step import Rows
from surveydb.chain.terms import Patterns, number_column, term_values
from surveydb.controls.estimating import Origin
from surveydb.controls.perturbing import replicate_names, replicate_shifts, store_errors
from surveydb.controls.targets import Targets
from surveydb.design.model import Replicates
from surveydb.engine import limits
from surveydb.engine.columns import BEFORE
from surveydb.engine.errors import SurveyError, replicate_name
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import product, select_all
from surveydb.fitting.equations import STRIDE
from surveydb.fitting.problem import Link, Problem
from surveydb.fitting.solver import Guide, Solution, solve
from surveydb.fitting.stepping import Array
from surveydb.store.work import Work

TOLERANCE, MOST_PASSES = 1e-9, 100


@dataclass
class Model:
    lookups: list[Lookup]
    iterations: Rows
    errors: str | None  # these two as in `Adjustment`
    slopes: list[list[float]]
    postconditions: list[Postcondition]


def fit_participation(context: Context, origin: Origin, targets: Targets, title: str) -> Model:
    limits.enforce("calibration columns", targets.terms.count)
    _require_larger(context, origin, targets, title)
    own = Problem(ModelRows(context, targets.terms) if targets.terms.numbers else targets.rows)
    goal = own.totals("1")
    scale = own.totals("1", absolute=True) if targets.terms.numbers else goal
    reference = _Reference(context, origin, targets)
    start = [
        np.log(t.before / (t.target - t.before)) if t.margin == 0 else 0 for t in targets.described
    ]

    def fitted(width: int, start: Array) -> Solution:
        guide = Guide(start, STRIDE, False, lambda _: False)
        problem = reference.repeated(width)
        found = solve(
            problem,
            Link.logistic(),
            goal[:width],
            scale[:width],
            TOLERANCE,
            MOST_PASSES,
            guide=guide,
        )
        if found.failed:
            worst = targets.described[int(found.misfit[found.failed[0]].argmax())].label
            raise SurveyError(
                f"The model of who joins has no fit in {replicate_name(found.failed[0])}, least of "
                f"all for {worst}. The sample may have people of a kind that '{title}' lacks, or "
                "the reverse. Use fewer predictors, or broader levels."
            )
        return found

    solution, errors = fitted(1, np.array(start)), None
    history, moves = solution.history, reference.moves(solution.coefficients[0])
    slopes = reference.repeated(1).logistic_slopes(solution.coefficients)
    if moves.any():
        errors = store_errors(context, replicate_names(moves), moves)
    shifts = np.zeros(goal.shape)
    if context.width > 1:
        if errors:
            shifts = replicate_shifts(context, replicate_names(moves), moves)
            goal = goal - shifts
        solution = fitted(context.width, solution.coefficients[0])
        history += solution.history[1:]
    expected = [
        (term, replicate, total + shifts[replicate, term - 1])
        for replicate, _, term, total in context.db.all(reference.totals(solution.coefficients))
    ]
    reference.work.drop_temporary()
    lookups = own.predictor(solution.coefficients, context.work.store).lookups
    iterations = [(at, *entry) for at, entry in enumerate(history, 1)]
    conditions = _postconditions(targets.terms, solution.coefficients, expected)
    return Model(lookups, iterations, errors, slopes, conditions)


def _postconditions(
    terms: Terms, coefficients: Array, expected: list[tuple[int, int, float]]
) -> list[Postcondition]:
    p, joined = fitted_probability(terms, coefficients.tolist())
    columns = {"term": "integer", "replicate": "integer", "target": "double"}
    totals = subquery.engine.relations.constants(columns, expected)
    inverse = sql.steps.propensity.inverse_of("1", p)
    return [
        replace(multiplied_by(inverse, sql.chain.cells.has_cell(terms.scope)), joined=joined),
        OfTotals("score equations at zero", terms, totals, BEFORE, tolerance=100 * TOLERANCE),
    ]


def _require_larger(context: Context, origin: Origin, targets: Targets, title: str) -> None:
    advice = "The reference's weights must add up to the population."
    for term in targets.described:
        if term.margin is not None and term.before >= term.target:
            raise SurveyError(
                f"The sample has {term.before:,.6g} of {term.label}, and '{title}' finds only "
                f"{term.target:,.6g} in the population. {advice}"
            )
    query = sql.steps.pseudo_weight.mean_weight(
        origin.scope.relation, origin.weight, origin.covered
    )
    if abs(context.db.value(query) - 1) < 0.01 and origin.state.chain.replicates.count:
        context.work.warning(f"The weights of '{title}' have a mean of 1. {advice}")


class _Reference:
    """The reference's rows, with the terms of the opt-in sample's levels."""

    def __init__(self, context: Context, origin: Origin, targets: Targets) -> None:
        self.work = Work(context.db, f"reference {context.work.node}")
        self.ours = context.state.chain.replicates
        rows = self.work.view(select_all(origin.scope.relation))
        state = replace(origin.state, units=replace(origin.state.units, view=rows))
        there = Context(self.work, replace(state, weight=str(origin.weight)))

        levels = targets.described[: targets.terms.levels]
        names = {term.margin: term.controls[0].variables for term in levels}
        variables = {margin: there.variables(own) for margin, own in names.items()}
        patterns = Patterns(there, [v for own in variables.values() for v in own], origin.covered)
        margins = {margin: patterns.margin(own) for margin, own in variables.items()}
        for number, term in enumerate(levels, 1):
            margins[term.margin].terms |= {c.level_there: number for c in term.controls}
        self.terms = Terms(patterns.assign(list(margins.values())), len(levels))
        self.terms.numbers = [
            number_column(there, there.numeric(term.title), origin.covered)
            for term in targets.described[len(levels) :]
        ]
        self.cells = None if self.terms.numbers else patterns.count
        self.state = replace(there.state, units=there.state.units.as_in(there))

    def _problem(self, state: State) -> Problem:
        return Problem(ModelRows(Context(self.work, state), self.terms, cells=self.cells))

    def repeated(self, width: int) -> Problem:
        """Its full sample, once for each of the opt-in sample's first `width` replicates."""
        replicates, units = Replicates(), self.state.units
        if width > 1:
            table = self.work.temporary("factors", sql.steps.pseudo_weight.still_factors(width))
            replicates = Replicates("other", "dense", table, self.ours.coefficients)
            view = self.work.view(sql.steps.pseudo_weight.as_one_unit(units.view))
            units = replace(units, view=view)
        chain = Chain(replicates, [Layer.of_column(self.state.weight)])
        return self._problem(replace(self.state, units=units, chain=chain))

    def totals(self, coefficients: Array) -> str:
        """A query of its totals of p x under the coefficients of the checked replicates.

        They are summed here from its rows and the coefficients, and not by the solver.
        """
        p, joined = fitted_probability(self.terms, coefficients.tolist())
        numbers = checked_replicates(len(coefficients))
        rows = sql.steps.pseudo_weight.in_replicates(self.state.units.view, numbers)
        entries = [(-1, t, product([self.state.weight, p, x])) for t, x in term_values(self.terms)]
        return sql.chain.terms.term_sums(joined(rows), self.terms.blocks, entries, "_replicate")

    def moves(self, coefficients: Array) -> Array:
        """How its own replicates move its totals of p x: see controls/perturbing.py."""
        chain = self.state.chain
        if not chain.replicates.count:
            return np.zeros((0, self.terms.count))
        same, numbers = np.tile(coefficients, (chain.width, 1)), list(range(chain.width))
        totals, _ = self._problem(self.state).evaluate(same, Link.logistic(), numbers, False)
        return np.asarray(
            np.sqrt(chain.replicates.coefficients)[:, None] * (totals[1:] - totals[0])
        )
