"""The stored macros: the commands' own queries for each weight, kept in the database."""

import re
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from surveydb.analysis.statistics import Item, Statistics
from surveydb.analysis.survey import OpenSurvey
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import select_all
from surveydb.engine.tables import RESERVED

_LAYOUT = re.compile(r"""('[^']*'|"[^"]*")|(?:\s|--.*)+""")


def calling_definitions(runs: Sequence[tuple[list[str], Mapping[str, str]]]) -> list[str]:
    """From the names of each run, and the macro that holds the queries of each of its weights."""
    mark = secrets.token_hex(8)
    return [
        sql.analysis.stored_calls.lookup_definition(runs, mark),
        sql.analysis.stored_calls.estimate_definition(RESERVED.pattern),
        sql.analysis.stored_calls.public_definitions(mark),
    ]


def weight_definition(macro: str, node: int, survey: OpenSurvey, flags: Mapping[str, Any]) -> str:
    found = survey.state.claims.released or survey.adjustments.relations
    stored = subquery.analysis.stored.stored_projection(node) if found.size else None
    survey.linearisation = replace(found, projection=found.projection or stored)
    labels = {
        f"{column.name.lower()}={code}": label
        for column in survey.columns
        for code, label in column.distinct_labels.items()
    }
    names = [column.name.lower() for column in survey.columns]
    queries = {
        "units": select_all(survey.weight.views["_analysis"]),
        "labels": sql.analysis.stored_labels.label_lists(labels, names, survey.columns),
    }
    refusal = "This is no kind of estimate."
    try:
        for kind in ("total", "ratio", "proportion", "quantile"):
            queries[kind] = _estimates(survey, kind, flags)
        for kind in ("mean", "total"):
            queries[f"{kind} difference"] = _differences(survey, kind)
    except SurveyError as error:  # the design gives no variance
        refusal = error.message
    short = {kind: _LAYOUT.sub(lambda part: part[1] or " ", text) for kind, text in queries.items()}
    return sql.analysis.stored_calls.weight_definition(macro, short, refusal)


class _FromParts(Statistics):
    def deviations(self) -> str:
        return select_all("parts")

    unit_totals = deviations


def _statistics(survey: OpenSurvey, kind: str) -> tuple[Statistics, str]:
    """And the steps that lead to their table."""
    levels = kind == "proportion"
    asked = sql.analysis.stored.asked_levels if levels else sql.analysis.stored.asked_numbers
    rows = asked(survey.weight.table, survey.kept)
    steps = sql.analysis.stored.plain_steps(rows, levels)
    items = [Item("", None, "y1", "y2" if kind == "ratio" else None)]
    if kind == "quantile":
        steps, share = (
            sql.analysis.stored.quantile_steps(rows),
            sql.analysis.quantiles.at_most_indicator,
        )
        items = [Item("", None, share("y1", limit), basis="y1") for limit in ("v1", "v2")]
    formula = "total" if kind == "total" else "ratio"
    found = Statistics(
        survey, "analysed", 1 + levels, items, formula, "all_statistics", in_one_query=True
    )
    found.written = sql.analysis.stored.requested_words()
    recentred = found.recentred("first_statistics")
    return found, sql.analysis.stored.statistic_steps(steps, found.of_full_sample(), recentred)


def _estimates(survey: OpenSurvey, kind: str, flags: Mapping[str, Any]) -> str:
    statistics, steps = _statistics(survey, kind)
    level = sql.analysis.stored.requested_level()
    found = statistics.with_intervals(kind, "logit", level, count_psus=flags["min_psus"] > 0)
    if kind == "quantile":
        wanted = sql.analysis.stored.requested_quantile()
        found = sql.analysis.quantiles.woodruff_estimates(
            found, "distributions", 1, wanted, 1, "woodruff"
        )
    return sql.analysis.stored.stored_estimates(steps, statistics.flagged(found, **flags), kind)


def _differences(survey: OpenSurvey, kind: str) -> str:
    statistics, steps = _statistics(survey, kind)
    parts = statistics.by_unit()
    sides = _FromParts(**vars(statistics))
    return sql.analysis.stored.stored_differences(
        steps, parts, sides.assessed(), sides.contrast_variances("multipliers"), survey
    )
