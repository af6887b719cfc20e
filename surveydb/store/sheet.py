"""The rows that a node works on, and the columns that it adds to them as it goes."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from surveydb.engine.errors import SurveyError, count, listing
from surveydb.engine.expressions import Expression, Scope
from surveydb.engine.render import sql
from surveydb.engine.syntax import select_all
from surveydb.engine.tables import Column
from surveydb.store.work import Work

LARGEST_INDEX = 1_000_000  # beyond it DuckDB hashes anyway
_WHOLE = re.compile(r"(BOOLEAN|U?(TINYINT|SMALLINT|INTEGER)|BIGINT)$|ENUM.*\)$")
IMPUTE = "Fill them in with an `impute` step, or give them a level of their own."


@dataclass(frozen=True)
class Mark:
    """How far the work on a sheet had got."""

    units: str
    kept: list[str]
    conditions: dict[str, str]


class Sheet:
    """`units` is a view. Each new column makes another on top of it, so no row is copied."""

    def __init__(
        self, work: Work, units: str, columns: Iterable[Column], ids: list[Column], number: int
    ) -> None:
        self.work, self.db = work, work.db
        self.units, self.columns, self.ids = units, list(columns), ids
        self.number = number  # goes into the names of the new columns
        self.kept: list[str] = []  # those that must outlast the node
        self._made = 0
        self._conditions: dict[str, str] = {}

    @property
    def scope(self) -> Scope:
        return Scope(self.db, self.units, self.columns, "the weight's input")

    def extend(self, query: str) -> None:
        """Go on with a query that gives the same rows with more columns."""
        self.units = self.work.view(query)

    def mark(self) -> Mark:
        return Mark(self.units, list(self.kept), dict(self._conditions))

    def rewind(self, mark: Mark) -> None:
        """Forget the columns made since."""
        self.units, self.kept, self._conditions = mark.units, list(mark.kept), dict(mark.conditions)

    def new_column(self, letter: str) -> str:
        """A name. `k` (keys) and `x` (numbers) are kept; `e` columns serve this node only."""
        self._made += 1
        column = f"_{letter}{self.number}_{self._made}"
        if letter != "e":
            self.kept.append(column)
        return column

    def add(self, expression: str, letter: str = "e") -> str:
        column = self.new_column(letter)
        self.extend(sql.engine.relations.with_columns(self.units, {column: expression}))
        return column

    def add_values(self, table: str, columns: Mapping[str, str], otherwise: object = None) -> None:
        """Add columns from a table with `_row`. `columns` maps their names to that table's."""
        self.extend(sql.store.sheet.with_row_values(self.units, table, columns, otherwise))

    def column(self, expression: Expression) -> Expression:
        """Make a user's expression a column, so that macros only ever see columns."""
        if expression.sql.startswith('"') and expression.sql.endswith('"'):
            return expression
        if not expression.windowed:
            return replace(expression, sql=self.add(expression.sql))
        column = self.new_column("e")
        values = self.work.store("values", sql.store.sheet.fixed_values(self.units, expression.sql))
        self.add_values(values, {column: "value"})
        return replace(expression, sql=column, windowed=False)

    def variables(self, texts: Iterable[str]) -> list[Expression]:
        return [self.column(self.scope.resolve(text)) for text in texts]

    def numeric(self, text: str) -> Expression:
        return self.column(self.scope.number(text))

    def condition(self, text: str) -> str:
        if text not in self._conditions:
            self._conditions[text] = self.column(self.scope.condition(text)).sql
        return self._conditions[text]

    def look_up(
        self, dictionary: str, keys: Sequence[str], columns: Mapping[str, str], where: str = "true"
    ) -> None:
        """Add columns from a table with a row for each combination k1, k2, ... of the keys."""
        digits = self._digits(dictionary, len(keys))
        if digits is None:
            self.extend(sql.store.sheet.with_entry(self.units, dictionary, keys, columns, where))
            return
        entries = sql.store.sheet.indexed_entries(dictionary, digits, list(columns.values()))
        index = self.work.store("index", entries)
        renamed = {wanted: f"_e{at}" for at, wanted in enumerate(columns, 1)}
        self.extend(
            sql.store.sheet.with_indexed_entry(self.units, index, keys, digits, renamed, where)
        )

    def _digits(self, dictionary: str, keys: int) -> list[tuple[int, int, bool]] | None:
        """If the keys are few whole numbers: the lowest value and place value of each."""
        types = dict(self.db.describe(select_all(dictionary)))
        kinds = [types[f"k{at}"] for at in range(1, keys + 1)]
        if not all(_WHOLE.match(kind) for kind in kinds):
            return None
        enums = [kind.startswith("ENUM") for kind in kinds]
        *ranges, entries = self.db.one(sql.store.sheet.key_ranges(dictionary, enums))
        digits, size = [], 1
        for (low, high), enum in zip(ranges if entries else [(0, 0)] * keys, enums, strict=True):
            digits.append((low, size, enum))
            size *= high - low + 1
        return digits if size <= LARGEST_INDEX else None

    def any(self, condition: str) -> bool:
        return bool(self.db.value(sql.engine.relations.any_row(self.units, condition)))

    def refuse(
        self, condition: str, fault: str, advice: str = "", value: str | None = None
    ) -> None:
        """Stop if any row meets the condition. `fault` has {units} for their number."""
        number, examples = self.db.one(
            sql.engine.checks.offenders(self.units, self.ids, condition, value)
        )
        if number:
            said = fault.replace("{units}", count(number, "unit"))
            names = "/".join(column.name for column in self.ids)
            raise SurveyError(f"{said}, for example {names} {listing(examples)}. {advice}".strip())

    def require_present(
        self, expressions: Iterable[Expression], among: str, advice: str = IMPUTE
    ) -> None:
        for expression in expressions:
            missing = sql.engine.checks.is_missing([expression.sql], among)
            self.refuse(missing, f"'{expression.text}' is missing for {{units}}", advice)

    def require_range(
        self,
        number: Expression,
        what: str,
        among: str,
        low: float | None,
        high: float | None = None,
        *,
        open: bool = False,
    ) -> None:
        outside = sql.engine.checks.is_outside(number.sql, low, high, open, among)
        self.refuse(
            outside, f"'{number.text}' must be {what}, but is not for {{units}}", value=number.sql
        )
