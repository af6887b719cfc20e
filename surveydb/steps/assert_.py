"""`assert`: stop or warn when the weights fail a check."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, Self

from pydantic import model_validator

from surveydb.chain.context import RESPONDENTS, Context
from surveydb.chain.step import Outcome, Step
from surveydb.engine.errors import SurveyError
from surveydb.engine.expressions import Scope
from surveydb.engine.library import Library
from surveydb.engine.render import sql, subquery
from surveydb.engine.tables import Column
from surveydb.recipe.spec import Count, Positive, Query, option


class _Check(NamedTuple):
    key: str
    observed: float
    limit: float
    passed: bool
    finding: str


class Assert(Step):
    """Check the weights before they are published."""

    max_deff: Positive | None = option(None, "Largest Kish design effect.")
    max_factor: Positive | None = option(
        None, "Largest factor of the adjustment before this check."
    )
    min_class_size: Count | None = option(None, "Fewest respondents in a class of that adjustment.")
    sql: Query | None = option(None, "A query over `units` that returns the offending rows.")
    severity: Literal["error", "warn"] = option("error", "Whether a failure stops the run.")

    @model_validator(mode="after")
    def _checks_something(self) -> Self:
        if not self.given("max_deff", "max_factor", "min_class_size", "sql"):
            raise ValueError("Give `max_deff`, `max_factor`, `min_class_size` or `sql`.")
        return self

    def own_query(self, macros: Library) -> str | None:
        return self.sql

    def check(self, scope: Scope) -> list[Column]:
        if self.sql:
            columns = [*scope.columns, Column("_disposition", "VARCHAR")]
            units = subquery.engine.relations.empty_table(columns)
            scope.db.describe(self._offending(units, scope.columns, "1e0", "1e0", "true"))
        return []

    def apply(self, context: Context) -> Outcome:
        checks = list(self._checks(context))
        if failed := [
            c.finding if c.key == "sql" else f"{c.finding}, and `{c.key}` is {c.limit:g}"
            for c in checks
            if not c.passed
        ]:
            message = f"Check failed: {'; '.join(failed)}."
            if self.severity == "error":
                raise SurveyError(message)
            context.work.warning(message)
        asked = (
            "a query must return no rows" if c.key == "sql" else f"{c.key} {c.limit:g}"
            for c in checks
        )
        sentence = f"The weights are checked: {', '.join(asked)}."
        return Outcome(sentence, records=[("checks", [check[:4] for check in checks])])

    def _checks(self, context: Context) -> Iterator[_Check]:
        db, state = context.db, context.state
        covered = context.covered(RESPONDENTS, self.where)
        deff, factor = db.one(
            sql.steps.assert_.deff_and_factor(context.units, state.weight, state.previous, covered)
        )
        if most := self.max_deff:
            yield _Check("max_deff", deff, most, deff <= most, f"the design effect is {deff:.4g}")
        if most := self.max_factor:
            finding = f"the largest factor is {factor:.4g}"
            yield _Check("max_factor", factor, most, factor <= most, finding)
        if least := self.min_class_size:
            node = state.account.classes_node
            size = db.value(sql.steps.assert_.smallest_class(node)) if node else None
            if size is None:
                raise SurveyError("`min_class_size` needs a step with classes before it.")
            finding = f"the smallest class has {size} respondents"
            yield _Check("min_class_size", size, least, size >= least, finding)
        if self.sql:
            where = context.selected((), self.where)
            query = self._offending(
                context.units, context.columns, state.weight, state.previous, where
            )
            with db.own_sql():
                number, examples = db.one(query)
            finding = f"the query returned {number:,} rows, such as {'; '.join(examples or [])}"
            yield _Check("sql", number, 0, not number, finding)

    def _offending(
        self, units: str, columns: list[Column], weight: str, previous: str, where: str
    ) -> str:
        from surveydb.engine.parsing import single_query

        query = single_query(self.sql or "")
        return sql.steps.assert_.offending_rows(units, columns, weight, previous, where, query)
