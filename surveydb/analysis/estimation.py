"""The respondents that an analysis covers, and the results of its queries."""

from collections.abc import Sequence
from typing import Any

from surveydb.analysis.statistics import Item, Statistics
from surveydb.analysis.survey import OpenSurvey
from surveydb.engine.errors import SurveyError, count
from surveydb.engine.expressions import Expression
from surveydb.engine.render import sql
from surveydb.engine.syntax import numbered

Result = dict[str, Any]  # a row of `assessed_statistics`


class Estimation:
    """The respondents in scope, with domains d1, d2, ... and values y1, y2, ..."""

    def __init__(
        self,
        survey: OpenSurvey,
        values: Sequence[Expression],
        by: Sequence[str | Expression] = (),
        where: str | None = None,
        *,
        quiet: bool = False,
    ) -> None:
        self.survey, self.db = survey, survey.db
        self.domains = [survey.scope.resolve(one) if isinstance(one, str) else one for one in by]
        self.values = [f"y{at}" for at in range(1, len(values) + 1)]
        self._texts = [value.text for value in values]
        self.among = [*(domain.text for domain in self.domains), where or ""]  # as written
        keys = numbered("d", len(by))
        columns = {key: domain.sql for key, domain in zip(keys, self.domains, strict=True)}
        columns |= {name: value.sql for name, value in zip(self.values, values, strict=True)}
        condition = survey.subset(where) if where else None
        self.rows = survey.work.temporary(
            "rows", sql.analysis.rows.analysed_rows(survey.units, columns, survey.kept, condition)
        )
        numbers = {
            name: value for name, value in zip(self.values, values, strict=True) if value.is_number
        }
        for value, bad in zip(
            numbers.values(),
            self.db.one(sql.analysis.rows.infinite_counts(self.rows, numbers)) if numbers else (),
            strict=True,
        ):
            if bad:
                raise SurveyError(
                    f"'{value.text}' is infinite or not a number for {count(bad, 'respondent')}. "
                    "To leave out a division by 0, write nullif(divisor, 0)."
                )
        missing = sql.analysis.rows.missing_count(self.rows, keys)
        if by and not quiet and (outside := self.db.value(missing)):
            names = " or ".join(domain.text for domain in self.domains)
            survey.notice(f"{count(outside, 'respondent')} with a missing {names} left out.")

    def add_domain_values(self, query: str, number: int) -> list[str]:
        """Give each row its domain's values from a query of (domain, item, value)."""
        self.rows = self.survey.work.temporary(
            "rows",
            sql.analysis.rows.with_domain_values(self.rows, query, len(self.domains), number),
        )
        return [f"v{at}" for at in range(1, number + 1)]

    def define(self, items: Sequence[Item], formula: str) -> None:
        """Compute these statistics for the full sample."""
        work = self.survey.work
        found = self.statistics = Statistics(
            self.survey, self.rows, len(self.domains), list(items), formula
        )
        texts = [[item.variable] if item.variable else self._texts for item in items]
        found.written = sql.analysis.flags.words_of_item(
            [" ".join(own + self.among) for own in texts]
        )
        if items:
            found.table = work.temporary("statistics", found.of_full_sample())
        if not items or not self.db.count(found.table):
            raise SurveyError(
                "No respondent with a weight has a value here, so there is nothing to estimate."
            )
        cancelled = sql.analysis.statistics.is_cancelled()
        if self.db.value(sql.engine.relations.any_row(found.table, cancelled)):
            found.table = work.temporary("statistics", found.recentred(found.table))

    def results(self, query: str) -> list[Result]:
        keys, columns = numbered("d", len(self.domains)), [one.column for one in self.domains]
        return self.db.records(sql.analysis.flags.labelled_results(query, keys, columns))

    def assessed(self, df: str = "design", *, variance: bool = True) -> list[Result]:
        return self.results(self.statistics.assessed(df, variance=variance))
