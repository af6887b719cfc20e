"""Nonresponse adjustment by a logistic model of response."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from surveydb.chain.context import Context
from surveydb.chain.model import Layer, Terms
from surveydb.chain.terms import regression_terms
from surveydb.engine.errors import SurveyError, listing, replicate_name
from surveydb.engine.expressions import Expression
from surveydb.engine.render import sql
from surveydb.engine.tables import Column
from surveydb.fitting.solver import Problem, solve
from surveydb.recipe.steps import Propensity

TOLERANCE = 1e-11
MOST_PASSES = 60
HOPELESS = -15.0  # a linear predictor this low means that nobody like these units responded


def propensity_classes(context: Context, spec: Propensity, where: str) -> Expression:
    """Quantile classes of the full sample's fitted propensity."""
    predictor = _fit(context, spec, where, replicates=False)[0]
    column = context.new_column("e")
    context.extend(
        sql.chain.layers.with_weight(context.units, predictor, "", column, context.width)
    )
    shares = [number / spec.classes for number in range(1, spec.classes + 1)]
    cuts, low, high = context.db.one(
        sql.steps.propensity.propensity_cuts(context.units, column, where, shares)
    )
    ends = [1 / (1 + np.exp(-value)) for value in (low, *cuts[:-1], high)]
    labels = {
        str(number): f"{start:.4f} to {end:.4f}"
        for number, (start, end) in enumerate(pairwise(ends), 1)
    }
    return context.column(
        Expression(
            "propensity",
            sql.steps.propensity.propensity_class(column, cuts[:-1]),
            Column("propensity", "INTEGER", value_labels=labels),
        )
    )


def inverse_propensity(context: Context, spec: Propensity, where: str) -> None:
    """Divide by the propensity, fitted anew in every replicate."""
    predictor, terms, responded = _fit(context, spec, where, replicates=True)
    formula = sql.steps.propensity.inverse_propensity(terms.scope, responded, predictor.formula)
    context.apply(replace(predictor, formula=formula, columns=[*predictor.columns, responded]))
    context.state.description = (
        "Respondents' weights are divided by their response propensity, modelled on "
        f"{listing([*spec.predictors, *spec.categorical])}."
    )


def _fit(
    context: Context, spec: Propensity, where: str, replicates: bool
) -> tuple[Layer, Terms, str]:
    terms, names = regression_terms(context, spec.predictors, spec.categorical, where)
    responded = context.new_column("x")
    context.extend(
        sql.engine.relations.with_columns(
            context.units, {responded: sql.chain.carrying.response_indicator()}
        )
    )
    problem = Problem(context, terms, [responded])
    only = None if replicates else [0]
    link = sql.fitting.links.regression_link(True)
    targets, scale = problem.totals(responded, only), problem.totals("1", only, absolute=True)
    solution = solve(problem, link, targets, scale, TOLERANCE, MOST_PASSES, replicates=replicates)
    if solution.failed:
        raise SurveyError(
            f"The response model does not converge in {replicate_name(solution.failed[0])}. Use "
            "fewer predictors."
        )
    if replicates:
        for replicate in context.db.column(
            sql.steps.propensity.hopeless_replicate(
                problem.fitted(solution.coefficients, link), HOPELESS
            )
        ):
            empty = [
                n
                for n, have, total in zip(names, targets[replicate], scale[replicate], strict=True)
                if total and not have
            ]
            raise SurveyError(
                f"In {replicate_name(replicate)}, the response model gives some units no chance "
                f"to respond{' (' + listing(empty) + ')' if empty else ''}, so their weight would "
                "be lost. Merge levels, or use classes."
            )
    context.work.record(
        "iterations", [(at, *entry) for at, entry in enumerate(solution.history, 1)]
    )
    rows = [
        (-at, "response model", name, None, None, None, None, None, f"coefficient {value:.12g}")
        for at, (name, value) in enumerate(zip(names, solution.coefficients[0], strict=True), 1)
    ]
    context.work.record("classes", rows)
    return problem.predictor(solution.coefficients, context.work.store), terms, responded
