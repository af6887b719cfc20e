"""What a step works with: the units so far, and the means to add to them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace

from surveydb.chain.model import Doubt, Layer, Lookup, State, StoredWeight
from surveydb.engine.errors import SurveyError, count, listing
from surveydb.engine.expressions import Expression, Scope
from surveydb.engine.library import Library
from surveydb.engine.render import sql
from surveydb.engine.syntax import all_of, select_all
from surveydb.engine.tables import Column, Table
from surveydb.store.nodes import Built
from surveydb.store.work import Work

LARGEST_INDEX = 1_000_000  # beyond it DuckDB hashes anyway
_WHOLE = re.compile(r"(BOOLEAN|U?(TINYINT|SMALLINT|INTEGER)|BIGINT)$|ENUM.*\)$")
RESPONDENTS = ("respondent",)
IMPUTE = "Fill them in with an `impute` step, or give them a level of their own."


@dataclass
class Surroundings:
    """What the run has built before this weight."""

    tables: dict[str, Built[Table]] = field(default_factory=dict)
    weights: dict[str, Built[StoredWeight]] = field(default_factory=dict)
    macros: Library = field(default_factory=lambda: Library({}))


class Context:
    def __init__(
        self,
        work: Work,
        state: State,
        name: str,
        around: Surroundings,
        earlier: Mapping[str, State],
    ) -> None:
        self.work, self.db, self.name, self.around = work, work.db, name, around
        self.earlier = earlier  # this weight after each of its steps so far
        self.state = replace(
            deepcopy(state), number=state.number + 1, description="", members=[], shown=[]
        )
        self.state.statements = work.views
        self.others_needed = False  # a later step will need the weight of nonrespondents too
        self._columns = 0
        self._conditions: dict[str, str] = {}

    @property
    def units(self) -> str:
        return self.state.view

    @property
    def width(self) -> int:
        return self.state.chain.width

    @property
    def scope(self) -> Scope:
        return Scope(self.db, self.units, self.state.columns, "the weight's input")

    def extend(self, query: str) -> None:
        self.state.view = self.work.view(query)

    def new_column(self, letter: str) -> str:
        """`k` and `x` columns are stored with the weight; `e` columns serve this step only."""
        self._columns += 1
        column = f"_{letter}{self.state.number}_{self._columns}"
        if letter != "e":
            self.state.hidden.append(column)
        return column

    def column(self, expression: Expression, letter: str = "e") -> Expression:
        """Make an expression a column of the units, so that macros only ever see columns."""
        if letter == "e" and expression.sql.startswith('"') and expression.sql.endswith('"'):
            return expression
        column = self.new_column(letter)
        if expression.windowed:
            values = self.work.store(
                "values", sql.store.sheet.fixed_values(self.units, expression.sql)
            )
            self.extend(sql.store.sheet.with_row_values(self.units, values, {column: "value"}))
        else:
            self.extend(sql.engine.relations.with_columns(self.units, {column: expression.sql}))
        return replace(expression, sql=column, windowed=False)

    def variables(self, texts: Iterable[str]) -> list[Expression]:
        return [self.column(self.scope.resolve(text)) for text in texts]

    def number(self, text: str, letter: str = "e") -> Expression:
        return self.column(self.scope.number(text), letter)

    def look_up(
        self, dictionary: str, keys: Sequence[str], columns: Mapping[str, str], where: str = "true"
    ) -> None:
        """Add columns from a table with a row for each combination k1, k2, ... of the keys."""
        types = dict(self.db.describe(select_all(dictionary)))
        kinds = [types[f"k{at}"] for at in range(1, len(keys) + 1)]
        if all(_WHOLE.match(kind) for kind in kinds):
            enums = [kind.startswith("ENUM") for kind in kinds]
            *ranges, entries = self.db.one(sql.store.sheet.key_ranges(dictionary, enums))
            digits, size = [], 1
            for (low, high), enum in zip(
                ranges if entries else [(0, 0)] * len(keys), enums, strict=True
            ):
                digits.append((low, size, enum))
                size *= high - low + 1
            if size <= LARGEST_INDEX:
                index = self.work.store(
                    "index",
                    sql.store.sheet.indexed_entries(dictionary, digits, list(columns.values())),
                )
                renamed = {wanted: f"_e{at}" for at, wanted in enumerate(columns, 1)}
                self.extend(
                    sql.store.sheet.with_indexed_entry(
                        self.units, index, keys, digits, renamed, where
                    )
                )
                return
        self.extend(sql.store.sheet.with_entry(self.units, dictionary, keys, columns, where))

    def condition(self, text: str) -> str:
        if text not in self._conditions:
            self._conditions[text] = self.column(self.scope.condition(text)).sql
        return self._conditions[text]

    def any(self, condition: str) -> bool:
        return bool(self.db.value(sql.engine.relations.any_row(self.units, condition)))

    def covered(
        self, dispositions: Sequence[str], where: str | None, *, weighted: bool = True
    ) -> str:
        """The condition for the rows that a step applies to: see carrying.py."""
        among = sql.chain.carrying.is_covered(
            sql.chain.carrying.carries_weight(self.state) if weighted else None, dispositions
        )
        if not where:
            return among
        condition = self.condition(where)
        column = Expression(where, condition, Column(where, "BOOLEAN"))
        self.scope.require_decided(column, self.state.ids, among)
        covered: str = all_of([among, condition])
        if not self.any(covered):
            raise SurveyError(f"No unit that this step covers meets `where: {where}`.")
        return covered

    def doubt(self, doubt: Doubt) -> None:
        """Have estimates flag their standard errors. Two doubts of one kind add up."""
        doubts = self.state.doubts
        if same := next((known for known in doubts if known.flag == doubt.flag), None):
            same.excess = doubt.excess and doubt.excess + (same.excess or 0)
        else:
            doubts.append(replace(doubt))

    def refuse(
        self, condition: str, fault: str, advice: str = "", value: str | None = None
    ) -> None:
        """Stop if any row meets the condition. `fault` has {units} for their number."""
        number, examples = self.db.one(
            sql.engine.checks.offenders(self.units, self.state.ids, condition, value)
        )
        if number:
            said = fault.replace("{units}", count(number, "unit"))
            names = "/".join(column.name for column in self.state.ids)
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

    def totals(
        self,
        keys: Mapping[str, str],
        values: Mapping[str, str],
        where: str,
        *,
        in_parts: bool = False,
    ) -> str:
        """A temporary table of weighted totals, for the full sample and each replicate."""
        return self.db.temporary(
            "totals",
            sql.chain.totals.weighted_totals(
                self.units, self.state.chain, keys, values, where, in_parts
            ),
        )

    def factors(self, query: str, key: str) -> Lookup:
        """Store a query of (cell, replicate, factor)."""
        return Lookup(
            self.work.store("factors", sql.chain.layers.factor_lookup(query, self.width)),
            key,
            ["factor"],
        )

    def multiply(self, *lookups: Lookup) -> None:
        self.apply(Layer(sql.chain.layers.multiplied_weight(len(lookups)), list(lookups)))

    def apply(self, layer: Layer) -> None:
        self.state.chain.layers.append(layer)
        before = self.state.weight
        self.extend(
            sql.chain.layers.with_weight(self.units, layer, before, self.new_weight(), self.width)
        )

    def new_weight(self) -> str:
        state = self.state
        state.previous, state.weight = state.weight, f"_w{state.number}"
        state.hidden.append(state.weight)
        return state.weight
