"""What weighting did to the variables that it did not control."""

import re
from collections.abc import Collection, Mapping, Sequence

from surveydb.analysis.survey import OpenSurvey
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError
from surveydb.engine.expressions import Expression
from surveydb.engine.render import sql
from surveydb.recipe.spec import expressions
from surveydb.report.disclosure import Guard
from surveydb.report.estimates import Record

MOST_VARIABLES, MOST_LEVELS, MOST_LOOKED_AT = 6, 12, 200
_OURS = re.compile(
    r"design_\w+|(stage_)?hits|certainty|(selection|release)_order|\w+_(flag|filled)"
)


def add_balance(
    db: Database, weights: Mapping[str, Record], wanted: Sequence[str], guard: Guard
) -> None:
    """Give each weight's facts their `balance`: on those `wanted` that it has, or else on a few."""
    used: dict[str, set[str]] = {}
    failures: dict[str, list[SurveyError]] = {text: [] for text in wanted}
    for name, facts in weights.items():
        survey, spec, texts = OpenSurvey(db, name, facts["stored"]), facts["spec"], []
        above = [spec.parent.weight] if spec.parent else spec.stack
        used[name] = _used(survey, facts).union(*(used.get(other, ()) for other in above))
        for text in wanted:
            try:
                texts.append(survey.scope.resolve(text).text)
            except SurveyError as error:
                failures[text].append(error)
        texts = texts if wanted else _with_few_levels(survey, used[name])
        moved = facts["start"] != survey.state.weight
        facts["balance"] = _balance(survey, texts, facts["start"], guard) if moved else []
        facts["unbalanced"] = len(texts) - len(facts["balance"]) if wanted and moved else 0
    for errors in failures.values():
        if errors and len(errors) == len(weights):
            raise errors[0]


def _used(survey: OpenSurvey, facts: Record) -> set[str]:
    """The words of the design, the dispositions and the steps."""
    spec = facts["spec"]
    texts = [text for _, text in expressions([spec.design, spec.disposition, spec.where])]
    texts += [text for step in facts["steps"] for text in step["variables"]]
    texts += [column.name for column in survey.state.units.ids]
    words = {word for text in texts for word in (text, *re.findall(r"\w+", text))}
    return {word.casefold() for word in words}


def _with_few_levels(survey: OpenSurvey, used: Collection[str]) -> list[str]:
    columns = [
        column
        for column in survey.columns[:-1]
        if column.name.casefold() not in used
        and not _OURS.fullmatch(column.name)
        and (column.textual or column.coded or column.type.endswith(("BOOLEAN", "INT", "INTEGER")))
    ][:MOST_LOOKED_AT]
    if not columns:
        return []
    counts = survey.db.one(sql.report.summaries.level_counts(survey.scope.relation, columns))
    few = [c.name for c, levels in zip(columns, counts, strict=True) if 1 < levels <= MOST_LEVELS]
    return few[:MOST_VARIABLES]


def _balance(survey: OpenSurvey, texts: Sequence[str], start: str, guard: Guard) -> list[Record]:
    """For each variable, its levels' shares or its mean: in the whole sample if it is known there,
    among the respondents, and at the end."""
    found: list[Record] = []
    for text in texts:
        variable = survey.scope.resolve(text)
        rows = _levels(survey, variable, start, guard, by_level=True)
        if variable.column.numeric and not variable.column.coded and not rows:
            rows = _levels(survey, variable, start, guard, by_level=False)
        if rows:
            found.append({"variable": text, "rows": rows})
    safe = guard.masked(
        t for one in found for t in (one["variable"], *(r["level"] for r in one["rows"]))
    )
    for one in found:
        one["variable"] = safe[one["variable"]]
        for row in one["rows"]:
            row["level"] = safe[row["level"]]
    return found


def _levels(
    survey: OpenSurvey, variable: Expression, start: str, guard: Guard, *, by_level: bool
) -> list[Record]:
    rows = survey.db.records(
        sql.report.summaries.balance(
            survey.units,
            variable,
            start,
            survey.state.weight,
            by_level,
            guard.least,
            MOST_LEVELS + 1,
        )
    )
    return rows if not by_level or 1 < len(rows) <= MOST_LEVELS else []
