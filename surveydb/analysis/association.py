"""`test association`: Pearson's statistic with Rao and Scott's corrections."""

from collections import defaultdict
from functools import reduce
from operator import and_

import numpy as np
from scipy.special import chdtrc, fdtrc

from surveydb.analysis import flags
from surveydb.analysis.estimation import Estimation
from surveydb.analysis.request import level_items
from surveydb.analysis.statistics import Item
from surveydb.analysis.support import Support
from surveydb.analysis.survey import OpenSurvey
from surveydb.engine import limits
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql, subquery
from surveydb.engine.rows import Rows
from surveydb.engine.syntax import product
from surveydb.fitting.stepping import Array


def association(survey: OpenSurvey, first: str, second: str, where: str | None, rule: str) -> Rows:
    values = [survey.scope.resolve(text) for text in (first, second)]
    estimation = Estimation(survey, values, where=where)
    estimation.rows = subquery.engine.relations.rows_where(
        estimation.rows, sql.engine.checks.all_present(estimation.values)
    )
    down, across = (
        level_items(estimation, value, column)
        for value, column in zip(values, estimation.values, strict=True)
    )
    if min(len(down), len(across)) < 2:
        raise SurveyError(
            f"'{first if len(down) < 2 else second}' has fewer than two levels here, so there is "
            "no association to test."
        )
    limits.enforce("cells in a test of association", len(down) * len(across))
    estimation.define(
        [
            Item("", None, product([a.numerator, b.numerator]), basis=a.basis)
            for a in down
            for b in across
        ],
        "ratio",
    )
    cells, support = (
        estimation.assessed(),
        Support(survey, [first, second], where, rule),
    )
    if support.whole["lonely"]:
        raise SurveyError("These respondents lie in one PSU, so variance cannot be estimated.")
    levels = [level for text in (first, second) for level in support.cells([text]).values()]
    weakest = reduce(and_, levels)
    if weakest.df < 1:
        raise SurveyError("The design leaves no degrees of freedom for a test.")
    shares = np.array([cell["estimate"] for cell in cells])
    by_part: dict[int, Array] = defaultdict(lambda: np.zeros((len(cells), len(cells))))
    for part, a, b, value in survey.covariances(estimation.statistics.by_unit()):
        by_part[part][a - 1, b - 1] = value

    table = shares.reshape(len(down), len(across))
    expected = np.outer(table.sum(axis=1), table.sum(axis=0))
    pearson = float(((table - expected) ** 2 / expected).sum())  # per respondent: n cancels
    # The eigenvalues of `effects` are the design effects of the interaction contrasts.
    contrasts = np.kron(*((np.eye(size) - 1 / size)[:, 1:] for size in table.shape))
    scaled = contrasts * np.divide(1, shares, out=np.zeros_like(shares), where=shares != 0)[:, None]
    simple, df = contrasts.T @ scaled, contrasts.shape[1]
    if np.linalg.matrix_rank(simple) < df:
        raise SurveyError("The table has too many empty cells for the test. Merge levels.")
    own_effects = {p: np.linalg.solve(simple, scaled.T @ v @ scaled) for p, v in by_part.items()}
    effects = sum(own_effects.values(), np.zeros_like(simple))
    trace = float(np.trace(effects))
    if not trace > 0:
        raise SurveyError("The table has no sampling variance, so there is nothing to test.")
    numerator = trace**2 / float(np.trace(effects @ effects))
    traces = {part: np.trace(own) for part, own in own_effects.items()}
    f, denominator = pearson / trace, numerator * int(survey.parts.combined(traces, weakest.df))
    n, least_deff = cells[0]["n"], float(sql.analysis.flags.least_deff())
    [own] = flags.of_tests(survey, [(cells[0]["dropped"], trace * n / df < least_deff)])
    weakness = sorted(filter(None, weakest.flags), key=lambda flag: flag["text"])[:1]
    flag = flags.as_text([*own, *weakness, *cells[0]["caveats"]])
    first_order = (f * df, float(df), None, float(chdtrc(df, f * df)))
    second_order = (f, numerator, denominator, float(fdtrc(numerator, denominator, f)))
    return Rows(
        ["method", "statistic", "df", "df_denominator", "p_value", "n", "flag"],
        [("rao-scott", *first_order, n, flag), ("rao-scott-f", *second_order, n, flag)],
    )
