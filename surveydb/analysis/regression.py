"""`test regression`: the coefficients of a model, or joint tests of them."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import and_

import numpy as np
from scipy.special import fdtrc

from surveydb.analysis import flags
from surveydb.analysis.models import Fit, fit
from surveydb.analysis.plausible import Versions, refuse_ranges
from surveydb.analysis.predictors import Model, variables_in
from surveydb.analysis.student import Row, pooled_test, tested
from surveydb.analysis.support import LONELY
from surveydb.analysis.survey import OpenSurvey
from surveydb.engine.errors import SurveyError, unknown
from surveydb.engine.rows import Rows
from surveydb.engine.syntax import split_outside
from surveydb.engine.tables import find

COLUMNS = [
    *("method", "term", "estimate", "se", "ci_low", "ci_high", "statistic", "df", "p_value", "n"),
    "flag",
]
ODDS = {"odds_ratio": "estimate", "odds_low": "ci_low", "odds_high": "ci_high"}


def coefficients(
    survey: OpenSurvey, model: Model, level: float, rule: str, *, plausible: bool, odds: bool
) -> Rows:
    if odds and not model.logistic:
        raise SurveyError("Odds ratios belong to a logistic model. Add --logistic.")
    if plausible:
        rows = _of_plausible_values(survey, model, level, rule)
    else:
        rows = _rows(survey, _of_one(survey, model, rule), level)
    if not odds:
        return Rows.of(rows, COLUMNS)
    for row in rows:
        row |= {own: _exp(row[key]) for own, key in ODDS.items()}
    return Rows.of(rows, [*COLUMNS[:-1], *ODDS, "flag"])


def _exp(value: float | None) -> float | None:
    return None if value is None else math.exp(value) if value < 709 else math.inf


def _of_one(survey: OpenSurvey, model: Model, rule: str) -> Fit:
    texts = [model.outcome, *model.predictors, *model.categorical, model.where]
    refuse_ranges(texts, (column.name for column in survey.columns))
    return fit(survey, model, rule)


def _rows(survey: OpenSurvey, found: Fit, level: float) -> list[Row]:
    rows = []
    for at, (term, footing) in enumerate(zip(found.terms, found.footings, strict=True)):
        se = math.sqrt(max(found.covariance[at, at], 0))
        row = {
            "method": "logistic" if found.predictors.model.logistic else "linear",
            "term": term.name,
            "estimate": float(found.coefficients[at]),
            "se": None if LONELY in footing.flags else se,
            "df": footing.df,
            "n": found.n,
            "flags": footing.flags,
        }
        rows.append(tested(survey, row, level))
    return rows


def _of_plausible_values(survey: OpenSurvey, model: Model, level: float, rule: str) -> list[Row]:
    variables = [v for text in model.predictors for v in variables_in(survey, text)]
    variables += model.categorical
    versions = Versions(
        split_outside(model.outcome, ","), [*variables, *model.references, model.where]
    )
    if len(versions.listed[0]) > 1:
        raise SurveyError("Where there is a range, write the outcome as one too: pv1..pv10.")
    fits = []
    for at in range(len(versions.listed)):
        survey.db.messages.progress(f"plausible value {at + 1} of {len(versions.listed)}")
        found = fit(survey, model.version(versions, at, variables), rule)
        survey.work.drop_temporary()
        fits.append(_rows(survey, found, level))
    if len({tuple(row["term"] for row in rows) for rows in fits}) > 1:
        raise SurveyError("A predictor has other levels in some plausible values. Merge levels.")
    return [pooled_test(survey, rows, level) for rows in zip(*fits, strict=True)]


def joint_tests(
    survey: OpenSurvey, model: Model, rule: str, tests: Sequence[Sequence[str]]
) -> Rows:
    """Wald's F that all the coefficients of some predictors are 0."""
    found = _of_one(survey, model, rule)
    return Rows.of(_joint_test(survey, found, texts) for texts in tests)


def _joint_test(survey: OpenSurvey, found: Fit, written: Sequence[str]) -> Row:
    texts = [
        part
        for text in written
        for part in ([text] if find(survey.columns, text) else split_outside(text, ","))
    ]
    known = {frozenset(t.predictor): ":".join(t.predictor) for t in found.terms if t.predictor}
    wanted = [frozenset(map(found.predictors.known, variables_in(survey, text))) for text in texts]
    for text, predictor in zip(texts, wanted, strict=True):
        if predictor not in known:
            raise unknown("predictor", text, known.values())
    title = ", ".join(texts)
    if above := [known[p] for p in known if p not in wanted and any(own < p for own in wanted)]:
        survey.warn(
            f"The test of `{title}` leaves out `{above[0]}`, so it holds only at the reference "
            f"levels, or at 0. For the whole effect, test `{','.join([*texts, *above])}`."
        )
    places = [at for at, term in enumerate(found.terms) if frozenset(term.predictor) in wanted]
    footing = reduce(and_, (found.footings[at] for at in places))
    block = found.covariance[np.ix_(places, places)]
    errors = np.sqrt(np.maximum(block.diagonal(), 0))
    if LONELY in footing.flags:
        raise SurveyError(f"`{title}` cannot be tested ({LONELY['text']}). Merge levels.")
    if footing.df < 1 or not errors.all():
        raise SurveyError(f"The design leaves no degrees of freedom or variance to test `{title}`.")
    correlation, scores = block / np.outer(errors, errors), found.coefficients[places] / errors
    if np.linalg.eigvalsh(correlation)[0] < 1e-10:
        raise SurveyError(
            f"`{title}` has {len(places)} terms, more than the PSUs or replicates that hold them "
            "can tell apart. Merge levels."
        )
    f = float(scores @ np.linalg.solve(correlation, scores)) / len(places)
    return {
        "method": "wald-f",
        "term": title,
        "statistic": f,
        "df": len(places),
        "df_denominator": footing.df,
        "p_value": float(fdtrc(len(places), footing.df, f)),
        "n": found.n,
        "flag": flags.as_text(footing.flags),
    }
