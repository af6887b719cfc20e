"""Nonresponse adjustment by a logistic model of response."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Literal

from surveydb.chain.context import Context
from surveydb.chain.layers import Layer, formula
from surveydb.chain.model_rows import ModelRows
from surveydb.chain.postconditions import OfTotals, Postcondition, fitted_probability, multiplied_by
from surveydb.chain.response import in_classes
from surveydb.chain.step import Outcome, Rows
from surveydb.chain.terms import Predictor, regression_terms
from surveydb.engine.columns import BEFORE, ENTERING
from surveydb.engine.errors import SurveyError, listing, replicate_name
from surveydb.engine.expressions import Expression
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import product
from surveydb.engine.tables import Column
from surveydb.recipe.spec import Count, Exprs, Spec, option

if TYPE_CHECKING:
    from surveydb.fitting.stepping import Array

TOLERANCE = 1e-11
MOST_PASSES = 60
HOPELESS = -15.0  # a linear predictor this low means that nobody like these units responded


class Propensity(Spec):
    """Model response by weighted logistic regression."""

    predictors: Exprs = option(
        ..., "Numbers enter linearly; text and truth values by level.", min_length=1
    )
    categorical: Exprs = option([], "Numeric predictors to enter by level.")
    use: Literal["classes", "inverse"] = option(
        "classes", "Adjust in classes, or by 1 / propensity."
    )
    classes: Count = option(5, "Number of quantile classes.", le=100)


class _Model:
    """The logistic regression of response, fitted on the full sample."""

    def __init__(self, context: Context, spec: Propensity, where: str) -> None:
        from surveydb.fitting.problem import Problem

        self.context = context
        self.terms, self.names = regression_terms(context, spec.predictors, spec.categorical, where)
        self.responded = context.add(sql.chain.carrying.response_indicator(), "x")
        self.problem = Problem(ModelRows(context, self.terms, [self.responded]))
        self.fit(self.problem.totals(self.responded, [0]), replicates=False)
        self.u = context.new_column("e")  # each row's linear predictor
        context.extend(
            sql.fitting.predictor.with_predictor(
                context.units, self.predictor([0]), self.u, context.width
            )
        )

    def fit(self, targets: "Array", *, replicates: bool) -> None:
        """`targets` are the respondents' totals of the terms."""
        from surveydb.fitting.problem import Link
        from surveydb.fitting.solver import solve

        problem, link = self.problem, Link.logistic()
        scale = problem.totals("1", None if replicates else [0], absolute=True)
        self.solution = solve(
            problem, link, targets, scale, TOLERANCE, MOST_PASSES, replicates=replicates
        )
        if self.solution.failed:
            raise SurveyError(
                "The response model does not converge in "
                f"{replicate_name(self.solution.failed[0])}. Use fewer predictors."
            )
        if not replicates:
            return
        fitted = problem.fitted(self.solution.coefficients, link)
        for at in self.context.db.column(sql.steps.propensity.hopeless_replicate(fitted, HOPELESS)):
            counts = zip(self.names, targets[at], scale[at], strict=True)
            empty = [name for name, have, total in counts if total and not have]
            raise SurveyError(
                f"In {replicate_name(at)}, the response model gives some units no chance to "
                f"respond{' (' + listing(empty) + ')' if empty else ''}, so their weight would be "
                "lost. Merge levels, or use classes."
            )

    def predictor(self, only: list[int] | None = None) -> Predictor:
        return self.problem.predictor(self.solution.coefficients, self.context.work.store, only)

    def slopes(self) -> list[list[float]]:
        return self.problem.logistic_slopes(self.solution.coefficients)

    def outcome(self, sentence: str, *, replicates: bool) -> Outcome:
        """With the record of the model, and the conditions on the weights that it leads to."""
        iterations = [(at, *entry) for at, entry in enumerate(self.solution.history, 1)]
        found = zip(self.names, self.solution.coefficients[0], strict=True)
        coefficients = [
            (-at, "response model", name, None, None, None, None, None, f"coefficient {value:.12g}")
            for at, (name, value) in enumerate(found, 1)
        ]
        p, joined = fitted_probability(self.terms, self.solution.coefficients.tolist())
        responding, expected = product([BEFORE, self.responded]), product([ENTERING, p])
        conditions: list[Postcondition] = [
            OfTotals(
                "score equations at zero",
                self.terms,
                value=responding,
                kept=expected,
                joined=joined,
                tolerance=1e-7,
                replicates=replicates,
            )
        ]
        if replicates:
            inverse = sql.steps.propensity.inverse_of(self.responded, p)
            conditions.append(replace(multiplied_by(inverse, self.covered), joined=joined))
        records: list[tuple[str, Rows]] = [("iterations", iterations), ("classes", coefficients)]
        return Outcome(sentence, records=records, postconditions=conditions)

    @property
    def covered(self) -> str:
        return sql.chain.cells.has_cell(self.terms.scope)


def propensity_classes(
    context: Context, spec: Propensity, where: str
) -> tuple[Expression, Outcome]:
    """Quantile classes of the full sample's fitted propensity, and the record of the model."""
    model = _Model(context, spec, where)
    shares = [number / spec.classes for number in range(1, spec.classes + 1)]
    cuts, low, high = context.db.one(
        sql.steps.propensity.propensity_cuts(context.units, model.u, where, shares)
    )
    ends = [1 / (1 + math.exp(min(-value, 700))) for value in (low, *cuts[:-1], high)]
    labels = {str(at): f"{a:.4f} to {b:.4f}" for at, (a, b) in enumerate(pairwise(ends), 1)}
    classes = Expression(
        "propensity",
        sql.steps.propensity.propensity_class(model.u, cuts[:-1]),
        Column("propensity", "INTEGER", value_labels=labels),
    )
    return context.column(classes), model.outcome("", replicates=False)


def inverse_propensity(context: Context, spec: Propensity, where: str, giving: str) -> Outcome:
    """Divide by the propensity, fitted anew in every replicate."""
    from surveydb.fitting.problem import Problem

    model, state = _Model(context, spec, where), context.state
    terms, responded, problem = model.terms, model.responded, model.problem
    p = subquery.fitting.links.logistic_value("1", None, model.u)
    response = in_classes(context, where, giving, model.covered, p)
    if response.layer:
        problem = Problem(ModelRows(context, terms, [responded], state=response.after(state)))
    model.fit(problem.totals(responded), replicates=True)
    predictor = model.predictor()
    inverse = formula(
        sql.steps.propensity.inverse_propensity_weight,
        scope=terms.scope,
        responded=responded,
        numbers=terms.numbers,
    )
    # The equations say that the respondents' totals are those of weight x propensity.
    before, after, kept = (
        context.add(sql.chain.terms.zero_outside(product([state.weight, factor]), where), "x")
        for factor in (sql.steps.propensity.sensitivity(responded, p), responded, p)
    )
    adjustment = replace(
        response.adjustment,
        terms=terms,
        before=before,
        after=after,
        kept=kept,
        slopes=model.slopes(),
    )
    made = model.outcome(
        "Respondents' weights are divided by their response propensity, modelled on "
        f"{listing([*spec.predictors, *spec.categorical])}.",
        replicates=True,
    )
    return replace(
        made,
        layer=Layer(inverse, predictor.lookups, [*terms.numbers, responded], "row"),
        response=response,
        claims=state.claims.adjusted(adjustment),
    )
