"""Direct standardisation: what a domain would show if it were made up as a given population is."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from surveydb.analysis.estimation import Estimation
from surveydb.analysis.statistics import Contrasts, Item
from surveydb.analysis.survey import OpenSurvey
from surveydb.engine import limits
from surveydb.engine.errors import SurveyError, count, listing
from surveydb.engine.expressions import Expression
from surveydb.engine.levels import match_levels
from surveydb.engine.render import sql, subquery
from surveydb.engine.tables import Column, as_float, find

Margins = Mapping[str, Mapping[str, Any]]  # one variable, or `a * b`, with each level's size
_FORM = "A standard population gives each class's size, as in {'age': {'18-39': 40, '40+': 60}}."


class _Standardised(Contrasts):
    def assessed(self, *args: Any, **named: Any) -> str:
        return sql.analysis.contrasts.with_class_flags(super().assessed(*args, **named))


@dataclass
class Standard:
    variables: list[Expression]
    sizes: dict[tuple[str, ...], float]  # by the levels as they are written

    @classmethod
    def of(cls, survey: OpenSurvey, margins: Margins) -> "Standard":
        if len(margins) > 1:
            raise SurveyError(
                f"The standard population has the margins {listing(margins)}. Give one: that of a "
                "single variable, or of their crossing."
            )
        title, totals = next(iter(margins.items()), ("", None))
        if not totals or not isinstance(totals, Mapping):
            raise SurveyError(_FORM)
        texts = [title] if find(survey.columns, title) else title.split(" * ")
        sizes = {}
        for level, total in totals.items():
            size, parts = as_float(str(total)), tuple(level.split(" * ", len(texts) - 1))
            if size is None or not 0 <= size < math.inf or len(parts) != len(texts):
                said = f"'{total}'" if total != "" else "no size"
                raise SurveyError(f"The standard population has {said} for '{level}'. {_FORM}")
            sizes[parts] = size
        return cls([survey.scope.resolve(text) for text in texts], sizes)

    @property
    def title(self) -> str:
        return " * ".join(variable.text for variable in self.variables)

    @property
    def value(self) -> Expression:
        """Each row's class."""
        found = sql.analysis.contrasts.standard_class([(v.sql, v.column) for v in self.variables])
        return Expression(self.title, found, Column(self.title, "VARCHAR[]"))

    def define(self, estimation: Estimation, items: Sequence[Item], column: str) -> None:
        """As `Estimation.define`, where `column` of its rows holds `value`."""
        db, work, domains = estimation.db, estimation.survey.work, len(estimation.domains)
        sizes = self._matched(estimation, column)
        if outside := db.value(sql.analysis.rows.missing_count(estimation.rows, [column])):
            estimation.survey.notice(
                f"{count(outside, 'respondent')} with no {self.title} left out."
            )
        estimation.rows = subquery.analysis.contrasts.classed_rows(
            estimation.rows, column, domains + 1, list(sizes)
        )
        estimation.among += [variable.text for variable in self.variables]
        estimation.define(items, "ratio")
        crude = estimation.statistics
        within = replace(crude, domains=domains + 1)
        within.table = work.temporary("within", within.of_full_sample())
        within.table = work.temporary("within", within.recentred(within.table))
        shares = [size / sum(sizes.values()) for size in sizes.values()]
        multipliers = work.temporary(
            "multipliers",
            sql.analysis.contrasts.standard_multipliers(crude.table, within.table, domains, shares),
        )
        names = [self._label(level) if size else None for level, size in sizes.items()]
        query = sql.analysis.contrasts.standardised_statistics(
            crude.table, within.table, multipliers, f"d{domains + 1}", names
        )
        own = replace(crude, table=work.temporary("statistics", query))
        estimation.statistics = _Standardised(**vars(own), parts=within, multipliers=multipliers)

    def _label(self, level: tuple[str, ...]) -> str:
        pairs = zip(self.variables, level, strict=True)
        return " * ".join(v.column.distinct_labels.get(value, value) for v, value in pairs)

    def _matched(self, estimation: Estimation, column: str) -> dict[tuple[str, ...], float]:
        """The sizes by the data's own values. Every class must be on both sides."""
        from surveydb.controls.reading import is_total

        found = estimation.db.column(sql.analysis.rows.observed_levels(estimation.rows, column))
        limits.enforce("levels of an analysed variable", len(found), f"Group '{self.title}'.")
        observed = sorted(map(tuple, found))
        readings = [
            match_levels((level[at] for level in self.sizes), {o[at] for o in observed}, v.column)
            for at, v in enumerate(self.variables)
        ]
        sizes: dict[tuple[str, ...], float] = {}
        absent = []
        for written, size in self.sizes.items():
            level = tuple(r.get(text, text) for r, text in zip(readings, written, strict=True))
            if level in sizes:
                raise SurveyError(f"The standard population gives {_names([written])} twice.")
            if level in observed:
                sizes[level] = size
            elif size and not any(map(is_total, written)):
                absent.append(written)
        if lacking := [level for level in observed if level not in sizes]:
            raise SurveyError(
                f"The standard population lacks {_names(lacking)} of '{self.title}'"
                + (f", and the data lack {_names(absent)}." if absent else ".")
            )
        if absent:
            raise SurveyError(
                f"No respondent here is in {_names(absent)} of '{self.title}', which the standard "
                "population has. Merge classes, or leave those out of the standard."
            )
        if not sum(sizes.values()):
            raise SurveyError("No respondent here is in a class of the standard population.")
        return sizes


def _names(levels: Sequence[tuple[str, ...]]) -> str:
    return listing(repr(" * ".join(level)) for level in levels)
