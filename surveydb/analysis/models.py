"""Fit a linear or logistic model, with the design-based covariance of its coefficients."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surveydb.analysis import flags
from surveydb.analysis.predictors import Model, Predictors, Term
from surveydb.analysis.support import Footing, Support
from surveydb.analysis.survey import OpenSurvey
from surveydb.chain.context import Context
from surveydb.chain.layers import Chain, Layer
from surveydb.chain.model import Carrying, State
from surveydb.chain.model_rows import ModelRows
from surveydb.chain.terms import number_column, term_values
from surveydb.engine.errors import SurveyError, count, listing
from surveydb.engine.render import sql
from surveydb.engine.syntax import all_of
from surveydb.fitting.problem import Link, Problem
from surveydb.fitting.solver import solve
from surveydb.fitting.stepping import Array, Mask

TOLERANCE = 1e-12
MOST_PASSES = 60
SEPARATED = 20.0  # a linear predictor this large means a fitted probability of 0 or 1


@dataclass
class Fit:
    predictors: Predictors
    terms: list[Term]
    coefficients: Array
    covariance: Array
    footings: list[Footing]  # of each term, with all its flags
    n: int


def fit(survey: OpenSurvey, model: Model, rule: str) -> Fit:
    db, state = survey.db, survey.state
    outcome, where, logistic = model.outcome, model.where, model.logistic
    predictors = Predictors(survey, model)
    context = Context(survey.work, _as_modelled(survey))
    y = context.numeric(outcome)
    used = [y, *context.variables(predictors.variables)]
    subset = [context.condition(where)] if where else []
    held = sql.chain.carrying.has_weight(context.state)
    covered = all_of([held, sql.engine.checks.all_present(e.sql for e in used), *subset])
    examples = db.one(sql.engine.checks.offenders(context.units, state.units.ids, covered))
    if not examples[0]:
        raise SurveyError("No respondent has all of these variables, so there is nothing to fit.")
    if logistic:
        context.refuse(
            sql.analysis.models.is_not_binary(y.sql, covered),
            f"'{outcome}' must be 0 or 1, or a condition, but is not for {{units}}",
            value=y.sql,
        )
    terms, described = predictors.terms(context, covered)
    response = number_column(context, y, covered)
    problem = Problem(ModelRows(context, terms, [response, *survey.place]))
    support = Support(survey, [outcome, *predictors.variables], where, rule)
    whole = support.whole
    if whole["lonely"]:
        raise SurveyError("These respondents lie in one PSU, so variance cannot be estimated.")

    link = Link.logistic() if logistic else Link.identity()
    sizes = problem.totals("1", absolute=True)
    undetermined = _undetermined(problem, link, np.zeros(sizes.shape))
    if undetermined[0].any():
        involved = [t.name for t, free in zip(described, undetermined[0], strict=True) if free]
        raise SurveyError(
            f"These terms are collinear: {listing(involved)}. Drop one, or centre a variable that "
            "is far from 0."
            + " An interaction needs respondents in every cell."
            * bool(predictors.interactions)
        )
    scale = sizes if logistic else np.maximum(problem.totals(response, absolute=True), 1e-6 * sizes)
    solution = solve(problem, link, problem.totals(response), scale, TOLERANCE, MOST_PASSES)
    if solution.failed or (logistic and _separated(problem, solution.coefficients, undetermined)):
        raise SurveyError(
            "The model has no finite fit, in the sample or in a replicate: some predictor "
            "settles the outcome. Merge levels or drop it."
        )

    coefficients = solution.coefficients[0]
    bread = np.linalg.inv(_dense(problem.evaluate(solution.coefficients, link, [0], True)[1][0]))
    by_part: dict[int, Array] = defaultdict(lambda: np.zeros((terms.count, terms.count)))
    if survey.replicated:
        changes = np.where(undetermined, 0, solution.coefficients - coefficients)[1:]
        scaled = changes.T * survey.chain.replicates.coefficients
        moving = np.array(survey.parts.replicates or [0] * len(changes))
        for part in np.unique(moving).tolist():
            by_part[part] = scaled[:, moving == part] @ changes[moving == part]
    else:
        scores = sql.analysis.models.regression_scores(
            problem.fitted(solution.coefficients, link),
            terms.blocks,
            term_values(terms),
            response,
            survey.place,
        )
        for part, a, b, value in survey.covariances(survey.unit_totals(scores)):
            by_part[part][a - 1, b - 1] = value
        by_part = {part: bread @ meat @ bread for part, meat in by_part.items()}
    covariance = sum(by_part.values(), np.zeros_like(bread))

    df = whole["design_df"] + 1 - terms.count
    if df < 1:
        raise SurveyError(
            f"The model has {terms.count} terms, and the design only {whole['design_df']} degrees "
            "of freedom."
        )
    variances = {part: own.diagonal() for part, own in by_part.items()}
    freedoms = survey.parts.combined(variances, np.full(terms.count, df)).tolist()
    # What a simple random sample would give if the predictors explained nothing.
    spread = (
        1
        if logistic
        else db.value(sql.analysis.models.unweighted_variance(context.units, y.sql, covered))
    )
    simple = spread * bread.diagonal() * whole["weighted_n"] / whole["n"]
    noises = (not spread) | (covariance.diagonal() <= 1e-12 * simple)
    own_flags = flags.of_tests(
        survey, list(zip(undetermined.sum(axis=0).tolist(), noises, strict=True))
    )
    references = {text: next(iter(own.values())) for text, own in predictors.levels.items()}
    footings = [
        Footing(min(most, own.df), [lost, *own.flags, *whole["caveats"], noise])
        for own, most, (noise, lost) in zip(
            support.by_term(described, references), freedoms, own_flags, strict=True
        )
    ]
    if singular := int(undetermined.any(axis=1).sum()):
        survey.warn(
            f"The model has no unique fit in {count(singular, 'replicate')}, which the flagged "
            "terms' errors leave out. Merge thin levels."
        )
    return Fit(predictors, described, coefficients, covariance, footings, whole["n"])


def _as_modelled(survey: OpenSurvey) -> State:
    """The weight as a step would get it: over the respondents, which is what a window runs over."""
    state = survey.state
    table = replace(state.units.input, columns=survey.columns)
    units = replace(state.units, input=table, added=[], classes=[], view=survey.scope.relation)
    if survey.replicated:
        return replace(state, units=units)
    chain = Chain(layers=[Layer.of_column(state.weight)])
    return replace(state, units=units, chain=chain, carrying=Carrying())


def _dense(matrix: Any) -> Array:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def _separated(problem: Problem, coefficients: Array, undetermined: Mask) -> bool:
    """Some units are fitted as 0 or 1, and the others do not determine the fit."""
    link = Link.logistic()
    largest = sql.analysis.models.largest_predictor(problem.fitted(coefficients, link))
    if problem.db.value(largest) <= SEPARATED:
        return False
    others = replace(link, columns=sql.analysis.models.moderate_rows_link(SEPARATED / 2))
    return bool((_undetermined(problem, others, coefficients) & ~undetermined).any())


def _undetermined(problem: Problem, link: Link, coefficients: Array) -> Mask:
    """By replicate, the terms that the link's slopes do not determine."""
    found = problem.evaluate(coefficients, link, list(range(problem.width)), True)[1]
    undetermined = np.ones(coefficients.shape, bool)
    for replicate, matrix in found.items():
        information = _dense(matrix)
        scale = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), 1))
        values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
        free = vectors[:, np.abs(values) <= 1e-11 * values[-1]]
        undetermined[replicate] = (np.abs(free) > 1e-4).any(axis=1)
    return undetermined
