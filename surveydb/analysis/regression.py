"""`test regression`: linear and logistic models with design-based standard errors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import stdtr

from surveydb.analysis import flags
from surveydb.analysis.support import LONELY, Support
from surveydb.analysis.survey import Survey
from surveydb.chain.context import Context
from surveydb.chain.layers import Chain, Layer
from surveydb.chain.model import Carrying, State
from surveydb.chain.model_rows import ModelRows
from surveydb.chain.terms import number_column, regression_terms, term_values
from surveydb.engine.errors import SurveyError, count, listing
from surveydb.engine.render import sql
from surveydb.engine.rows import Rows
from surveydb.engine.syntax import all_of
from surveydb.fitting.problem import Link, Problem
from surveydb.fitting.solver import solve
from surveydb.fitting.stepping import Array, Mask

TOLERANCE = 1e-12
MOST_PASSES = 60
SEPARATED = 20.0  # a linear predictor this large means a fitted probability of 0 or 1
COLUMNS = [
    "method",
    "term",
    "estimate",
    "se",
    "ci_low",
    "ci_high",
    "statistic",
    "df",
    "p_value",
    "n",
    "flag",
]


def regression(
    survey: Survey,
    outcome: str,
    predictors: Sequence[str],
    categorical: Sequence[str],
    logistic: bool,
    where: str | None,
    level: float,
    rule: str,
) -> Rows:
    db, state = survey.db, survey.state
    context = Context(survey.work, _as_modelled(survey))
    y = context.numeric(outcome)
    used = [y, *context.variables([*predictors, *categorical])]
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
    terms, names = regression_terms(context, predictors, categorical, covered)
    response = number_column(context, y, covered)
    problem = Problem(ModelRows(context, terms, [response, *survey.place]))
    factors = [
        t for t in dict.fromkeys([*predictors, *categorical]) if t not in names[terms.levels :]
    ]
    support = Support(survey, [outcome, *predictors, *categorical], where, rule)
    whole = support.whole
    if whole["lonely"]:
        raise SurveyError("These respondents lie in one PSU, so variance cannot be estimated.")

    link = Link.logistic() if logistic else Link.identity()
    sizes = problem.totals("1", absolute=True)
    undetermined = _undetermined(problem, link, np.zeros(sizes.shape))
    if undetermined[0].any():
        involved = [name for name, free in zip(names, undetermined[0], strict=True) if free]
        raise SurveyError(
            f"These terms are collinear: {listing(involved)}. Drop one, or centre a variable that "
            "is far from 0."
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
    if survey.replicated:
        changes = np.where(undetermined, 0, solution.coefficients - coefficients)[1:]
        variance = np.array(survey.chain.replicates.coefficients) @ changes**2
    else:
        meat = np.zeros((terms.count, terms.count))
        scores = sql.analysis.models.regression_scores(
            problem.fitted(solution.coefficients, link),
            terms.blocks,
            term_values(terms),
            response,
            survey.place,
        )
        for a, b, value in db.all(
            sql.analysis.linearise.linearised_covariance(survey.unit_totals(scores))
        ):
            meat[a - 1, b - 1] = value
        variance = np.diag(bread @ meat @ bread)

    df = whole["df"] + 1 - terms.count
    if survey.t(level, df) is None:
        raise SurveyError(
            f"The model has {terms.count} terms, and the design only {whole['df']} degrees of "
            "freedom."
        )
    # What a simple random sample would give if the predictors explained nothing.
    spread = (
        1
        if logistic
        else db.value(sql.analysis.models.unweighted_variance(context.units, y.sql, covered))
    )
    simple = spread * bread.diagonal() * whole["weighted_n"] / whole["n"]
    noises = (not spread) | (variance <= 1e-12 * simple)
    own_flags = flags.of_tests(
        survey, list(zip(undetermined.sum(axis=0).tolist(), noises, strict=True))
    )
    by_term = support.by_term(factors, names)
    method, rows = "logistic" if logistic else "linear", []
    for at, name in enumerate(names):
        value, se = float(coefficients[at]), float(np.sqrt(max(variance[at], 0)))
        noise, lost = own_flags[at]
        notes = [lost, *by_term[name].flags, *whole["doubts"], noise]
        own = min(df, by_term[name].df)
        figures: tuple[float | None, ...] = (
            None if LONELY in notes else se,
            None,
            None,
            None,
            own,
            None,
        )
        if (t := survey.t(level, own)) and LONELY not in notes:
            statistic = value / se if se else None
            p_value = None if statistic is None else float(2 * stdtr(own, -abs(statistic)))
            figures = (se, value - t * se, value + t * se, statistic, own, p_value)
        rows.append((method, name, value, *figures, whole["n"], flags.as_text(notes)))
    if singular := int(undetermined.any(axis=1).sum()):
        survey.warn(
            f"The model has no unique fit in {count(singular, 'replicate')}, which the flagged "
            "terms' errors leave out. Merge thin levels."
        )
    return Rows(COLUMNS, rows)


def _as_modelled(survey: Survey) -> State:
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
