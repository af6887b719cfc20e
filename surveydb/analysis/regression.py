"""`test regression`: linear and logistic models with design-based standard errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from surveydb.analysis.survey import Survey
from surveydb.errors import SurveyError, listing, replicate_name
from surveydb.render import sql
from surveydb.rows import Rows
from surveydb.weighting.context import RESPONDENTS, Context, Surroundings
from surveydb.weighting.model import Chain, Layer
from surveydb.weighting.solver import Array, Problem, solve
from surveydb.weighting.terms import number_column, regression_terms, term_values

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
]


def regression(
    survey: Survey,
    outcome: str,
    predictors: Sequence[str],
    categorical: Sequence[str],
    logistic: bool,
    where: str | None,
    level: float,
) -> Rows:
    db, state = survey.db, survey.state
    chain = (
        state.chain
        if survey.replicated
        else Chain(
            layers=[Layer(sql.product(0, state.weight), columns=[state.weight], kind="scalar")]
        )
    )
    view = replace(
        state,
        input=replace(state.input, columns=survey.columns),
        added=[],
        classes=[],
        chain=chain,
        view=survey.units,
    )
    context = Context(survey.work, view, "regression", Surroundings(), {})
    y = context.number(outcome)
    used = [y, *context.variables([*predictors, *categorical])]
    subset = [context.column(context.scope.condition(where)).sql] if where else []
    covered = sql.covered(
        state.weight, RESPONDENTS, sql.all_of([sql.all_present(e.sql for e in used), *subset])
    )
    examples = db.one(sql.offenders(context.units, state.ids, covered))
    if not examples[0]:
        raise SurveyError("No respondent has all of these variables, so there is nothing to fit.")
    if logistic:
        context.refuse(
            sql.not_binary(y.sql, covered),
            f"'{outcome}' must be 0 or 1, or a condition, but is not for {{units}}",
            value=y.sql,
        )
    terms, names = regression_terms(context, predictors, categorical, covered)
    response = number_column(context, y, covered)
    problem = Problem(context, terms, [response, *survey.design.columns])
    if db.value(sql.in_one_psu(problem.rows([0]))):
        raise SurveyError("These respondents lie in one PSU, so variance cannot be estimated.")

    link = sql.regression_link(logistic)
    sizes = problem.totals("1", absolute=True)
    _require_rank(problem, link, names)
    if (empty := np.argwhere(sizes == 0)).size:
        raise SurveyError(
            f"{names[empty[0][1]]} has no respondent in {replicate_name(empty[0][0])}. Merge "
            "levels, or use --variance linearised."
        )
    scale = sizes if logistic else np.maximum(problem.totals(response, absolute=True), 1e-6 * sizes)
    solution = solve(
        problem, lambda _: link, problem.totals(response), scale, TOLERANCE, MOST_PASSES
    )
    fitted = problem.fitted(solution.coefficients, link)
    if solution.failed or (logistic and db.one(sql.largest_predictor(fitted))[0] > SEPARATED):
        raise SurveyError(
            "The model has no finite fit, in the sample or in a replicate: some predictor "
            "settles the outcome. Merge levels or drop it."
        )

    coefficients = solution.coefficients[0]
    if survey.replicated:
        variance = (
            np.array(chain.replicates.coefficients)
            @ (solution.coefficients[1:] - coefficients) ** 2
        )
    else:
        meat = np.zeros((terms.count, terms.count))
        scores = sql.regression_scores(
            fitted, terms.blocks, term_values(terms), response, survey.design
        )
        for a, b, value in db.all(sql.linearised_covariance(survey.unit_totals(scores))):
            meat[a - 1, b - 1] = value
        bread = np.linalg.inv(_information(problem, solution.coefficients, link))
        variance = np.diag(bread @ meat @ bread)

    df = survey.df + 1 - terms.count
    t = survey.t(level, df)
    if t is None:
        raise SurveyError(
            f"The model has {terms.count} terms, and the design only {survey.df} degrees of "
            "freedom."
        )
    method, rows = "logistic" if logistic else "linear", []
    for name, value, se in zip(
        names, coefficients.tolist(), np.sqrt(np.maximum(variance, 0)).tolist(), strict=True
    ):
        test = (value / se, df, float(2 * stdtr(df, -abs(value / se)))) if se else (None, df, None)
        rows.append((method, name, value, se, value - t * se, value + t * se, *test, examples[0]))
    return Rows(COLUMNS, rows)


def _information(problem: Problem, coefficients: Array, link: str) -> Array:
    found = problem.evaluate(coefficients, link, [0], True)[1][0]
    return np.asarray(found if isinstance(found, np.ndarray) else found.toarray())


def _require_rank(problem: Problem, link: str, names: list[str]) -> None:
    information = _information(problem, np.zeros((problem.width, len(names))), link)
    scale = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), 1))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    if values[0] < 1e-11 * values[-1]:
        involved = [
            name for name, weight in zip(names, vectors[:, 0], strict=True) if abs(weight) > 1e-4
        ]
        raise SurveyError(
            f"These terms are collinear: {listing(involved)}. Drop one, or centre a variable that "
            "is far from 0."
        )
