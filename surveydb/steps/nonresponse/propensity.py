"""Nonresponse adjustment by a logistic model of response."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from surveydb.chain.context import Context
from surveydb.chain.layers import Layer, formula
from surveydb.chain.model_rows import ModelRows
from surveydb.chain.step import Outcome, Rows
from surveydb.chain.terms import Predictor, regression_terms
from surveydb.engine.errors import SurveyError, listing, replicate_name
from surveydb.engine.expressions import Expression
from surveydb.engine.render import sql
from surveydb.engine.tables import Column
from surveydb.recipe.spec import Count, Exprs, Spec, option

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


@dataclass
class _Model:
    predictor: Predictor
    scope: str
    responded: str  # a column of 0 and 1
    records: list[tuple[str, Rows]]


def propensity_classes(
    context: Context, spec: Propensity, where: str
) -> tuple[Expression, list[tuple[str, Rows]]]:
    """Quantile classes of the full sample's fitted propensity, and the record of the model."""
    model, u = _fit(context, spec, where, replicates=False), context.new_column("e")
    context.extend(
        sql.fitting.predictor.with_predictor(context.units, model.predictor, u, context.width)
    )
    shares = [number / spec.classes for number in range(1, spec.classes + 1)]
    cuts, low, high = context.db.one(
        sql.steps.propensity.propensity_cuts(context.units, u, where, shares)
    )
    ends = [1 / (1 + math.exp(min(-value, 700))) for value in (low, *cuts[:-1], high)]
    labels = {str(at): f"{a:.4f} to {b:.4f}" for at, (a, b) in enumerate(pairwise(ends), 1)}
    classes = Expression(
        "propensity",
        sql.steps.propensity.propensity_class(u, cuts[:-1]),
        Column("propensity", "INTEGER", value_labels=labels),
    )
    return context.column(classes), model.records


def inverse_propensity(context: Context, spec: Propensity, where: str) -> Outcome:
    """Divide by the propensity, fitted anew in every replicate."""
    model = _fit(context, spec, where, replicates=True)
    numbers = model.predictor.numbers
    inverse = formula(
        sql.steps.propensity.inverse_propensity_weight,
        scope=model.scope,
        responded=model.responded,
        numbers=numbers,
    )
    return Outcome(
        "Respondents' weights are divided by their response propensity, modelled on "
        f"{listing([*spec.predictors, *spec.categorical])}.",
        Layer(inverse, model.predictor.lookups, [*numbers, model.responded], "row"),
        model.records,
    )


def _fit(context: Context, spec: Propensity, where: str, replicates: bool) -> _Model:
    from surveydb.fitting.problem import Link, Problem
    from surveydb.fitting.solver import solve

    terms, names = regression_terms(context, spec.predictors, spec.categorical, where)
    responded = context.add(sql.chain.carrying.response_indicator(), "x")
    problem, link = Problem(ModelRows(context, terms, [responded])), Link.logistic()
    only = None if replicates else [0]
    targets, scale = problem.totals(responded, only), problem.totals("1", only, absolute=True)
    solution = solve(problem, link, targets, scale, TOLERANCE, MOST_PASSES, replicates=replicates)
    if solution.failed:
        raise SurveyError(
            f"The response model does not converge in {replicate_name(solution.failed[0])}. Use "
            "fewer predictors."
        )
    if replicates:
        fitted = problem.fitted(solution.coefficients, link)
        for at in context.db.column(sql.steps.propensity.hopeless_replicate(fitted, HOPELESS)):
            counts = zip(names, targets[at], scale[at], strict=True)
            empty = [name for name, have, total in counts if total and not have]
            raise SurveyError(
                f"In {replicate_name(at)}, the response model gives some units no chance to "
                f"respond{' (' + listing(empty) + ')' if empty else ''}, so their weight would be "
                "lost. Merge levels, or use classes."
            )
    iterations = [(at, *entry) for at, entry in enumerate(solution.history, 1)]
    coefficients = [
        (-at, "response model", name, None, None, None, None, None, f"coefficient {value:.12g}")
        for at, (name, value) in enumerate(zip(names, solution.coefficients[0], strict=True), 1)
    ]
    predictor = problem.predictor(solution.coefficients, context.work.store)
    records: list[tuple[str, Rows]] = [("iterations", iterations), ("classes", coefficients)]
    return _Model(predictor, terms.scope, responded, records)
