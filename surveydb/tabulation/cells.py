"""A table's cells: the estimates with their intervals and flags, and the significance letters."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from scipy.special import stdtr

from surveydb.analysis.estimates import finished
from surveydb.analysis.estimation import Result
from surveydb.analysis.request import Request
from surveydb.analysis.statistics import Item, Statistics
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import negated
from surveydb.tabulation.covariance import Covariance, covariance
from surveydb.tabulation.questions import Questionnaire
from surveydb.tabulation.totals import Totals

Cells = dict[tuple[int, int], Result]  # by line and column, each from 0
_WANTED = (
    *("item", "d1", "estimate", "se", "ci_low", "ci_high", "df", "deff", "n", "count", "cv"),
    *(
        "weighted_n",
        "effective_n",
        "sd",
        "flag",
        "flags",
        "problem",
        "dropped",
        "noise",
        "design_df",
    ),
)


@dataclass(kw_only=True)
class _Tabulated(Statistics):
    known: str  # a relation of stat, variance, dropped and combined_df

    def variances(self) -> str:
        return sql.tabulation.cells.known_variances(self.known, self.table)


def cells_of(form: Questionnaire, thresholds: Mapping[str, Any]) -> Cells:
    survey, spec = form.survey, form.spec
    db, work = survey.db, survey.work
    if not any(question.lines for question in form.questions):
        raise _empty()
    totals = Totals(form)
    sums = sql.tabulation.cells.slot_facts(totals.rows, totals.entries, len(totals.banners))
    lines = [
        (at, int(slot), line.measure.centre)
        for at, (line, slot) in enumerate(zip(totals.lines, totals.slot_of, strict=True), 1)
    ]
    query = sql.tabulation.cells.cell_statistics(
        work.temporary("sums", sums), totals.slots, lines, totals.width
    )
    table = work.temporary("cells", query)
    if not db.count(table):
        raise _empty()
    spread = covariance(totals)
    variances, most = spread.variances(), np.full(spread.dropped.shape, survey.df)
    known = {
        "stat": np.arange(spread.dropped.size),
        "variance": np.ravel(sum(variances.values())),
        "combined_df": survey.parts.combined(variances, most).ravel(),
        "dropped": spread.dropped.ravel().astype(int),
    }
    items = [Item("", None, f"s{totals.first[id(line.measure)][0]}") for line in totals.lines]
    rows = subquery.tabulation.cells.rows_by_column(totals.rows, len(totals.banners))
    among = " ".join([*(banner.name for banner in form.banners if banner.name), spec.where or ""])
    texts = [f"{own.written} {among}" for own in form.questions for _ in own.lines]
    written = sql.analysis.flags.words_of_item(texts)
    found: Cells = {}
    for kind in {"mean" if line.kind == "mean" else "proportion" for line in totals.lines}:
        own = subquery.engine.relations.rows_where(
            table, negated("is_share") if kind == "mean" else "is_share"
        )
        statistics = _Tabulated(
            survey,
            rows,
            1,
            items,
            "ratio",
            own,
            written=written,
            known=db.show("table_variances", known),
        )
        request = Request(kind, [], level=spec.level, df=spec.df, **thresholds)
        query = sql.engine.relations.chosen_columns(finished(statistics, request), _WANTED)
        found |= {(cell["item"] - 1, cell["d1"]): cell for cell in db.records(query)}
    _add_letters(form, totals, spread, found, thresholds["min_n"])
    return found


def _empty() -> SurveyError:
    return SurveyError("No respondent with a weight has a value here, so the table is empty.")


def _add_letters(
    form: Questionnaire, totals: Totals, spread: Covariance, cells: Cells, min_n: int
) -> None:
    """`above` lists the columns in its banner that a cell exceeds, by `test difference`."""
    estimate, df, design_df, fixed, testable = np.zeros((5, *spread.dropped.shape))
    for place, cell in cells.items():
        cell["above"] = None
        if not cell["problem"] and not cell["dropped"] and cell["n"] >= min_n:
            estimate[place], fixed[place], testable[place] = cell["estimate"], cell["noise"], 1
            df[place], design_df[place] = cell["df"], cell["design_df"]
    variance, parts = sum(spread.variances().values()), form.survey.parts
    for at, (banner, columns) in enumerate(zip(form.banners, totals.banners, strict=True)):

        def paired(values: Any, how: Any, columns: slice = columns) -> Any:
            return how(values[:, columns, None], values[:, None, columns])

        both, gap = paired(variance, np.add), paired(estimate, np.subtract)
        by_part = spread.of_differences(at)
        of_gap: Any = sum(by_part.values())
        most = paired(df, np.minimum) if parts.by_weights else np.full(gap.shape, form.survey.df)
        freedom = np.minimum(parts.combined(by_part, most) - 1, paired(design_df, np.minimum))
        tested = (paired(testable, np.multiply) > paired(fixed, np.multiply)) & (freedom >= 1)
        tested &= (of_gap > 1e-12 * both) & (gap > 0)
        p_value = np.ones(gap.shape)
        p_value[tested] = 2 * stdtr(freedom[tested], -gap[tested] / np.sqrt(of_gap[tested]))
        if form.spec.bonferroni:
            able = testable[:, columns].sum(axis=1)
            p_value *= np.maximum(able * (able - 1) / 2, 1)[:, None, None]
        exceeding = np.argwhere(p_value < 1 - form.spec.level).tolist()
        for (line, column), pairs in groupby(exceeding, lambda pair: pair[:2]):
            letters = (str(banner.letters[other]) for *_, other in pairs)
            cells[line, columns.start + column]["above"] = " ".join(letters)
