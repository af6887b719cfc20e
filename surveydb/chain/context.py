"""What a step works with: the weight so far, and a sheet for the columns that it needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from surveydb.chain.layers import Layer, Lookup
from surveydb.chain.model import State, StoredWeight
from surveydb.engine.errors import SurveyError
from surveydb.engine.expressions import Expression
from surveydb.engine.library import Library
from surveydb.engine.render import sql
from surveydb.engine.syntax import all_of
from surveydb.engine.tables import Column, Table
from surveydb.store.nodes import Built
from surveydb.store.sheet import Sheet
from surveydb.store.work import Work

RESPONDENTS = ("respondent",)


@dataclass
class Surroundings:
    """What the run has built before this weight."""

    tables: dict[str, Built[Table]] = field(default_factory=dict)
    weights: dict[str, Built[StoredWeight]] = field(default_factory=dict)
    macros: Library = field(default_factory=lambda: Library({}))


@dataclass(frozen=True)
class Place:
    """Where a step stands in its weight and in the run."""

    name: str = ""
    around: Surroundings = field(default_factory=Surroundings)
    earlier: Mapping[str, State] = field(default_factory=dict)  # this weight after each step
    others_needed: bool = False  # a later step will need the weight of nonrespondents too
    households: Sequence[str] = ()  # this step or a later one gives such groups one weight


class Context(Sheet):
    """`state` is the weight that comes to the step."""

    def __init__(self, work: Work, state: State, place: Place | None = None) -> None:
        units = state.units
        super().__init__(work, units.view, units.columns, units.ids, units.number + 1)
        self.state, self.place, self.width = state, place or Place(), state.chain.width

    def covered(
        self, dispositions: Sequence[str], where: str | None, state: State | None = None
    ) -> str:
        """The condition for the rows that carry weight, of these dispositions if any are given."""
        carrying = sql.chain.carrying.carries_weight(state or self.state)
        return self.selected(dispositions, where, carrying)

    def selected(
        self, dispositions: Sequence[str], where: str | None, among: str | None = None
    ) -> str:
        """The same whether or not they carry weight."""
        kinds = sql.chain.carrying.is_one_of(dispositions) if dispositions or not among else None
        among = all_of([among, kinds])
        if not where:
            return among
        condition = self.condition(where)
        column = Expression(where, condition, Column(where, "BOOLEAN"))
        self.scope.require_decided(column, self.ids, among)
        if not self.any(covered := all_of([among, condition])):
            raise SurveyError(f"No unit that this step covers meets `{where}`.")
        return covered

    def factors(self, query: str, key: str) -> Lookup:
        """Store a query of (cell, replicate, factor). `key` is the column of each row's cell."""
        table = self.work.store("factors", sql.chain.layers.factor_lookup(query, self.width))
        return Lookup(table, key, ["factor"])

    def weight_column(self) -> str:
        """The name for the full-sample weight after this step."""
        self.kept.append(f"_w{self.number}")
        return self.kept[-1]

    def weight_after(self, layer: Layer, before: str | None = None) -> str:
        """Add that column."""
        before, after = before or self.state.weight, self.weight_column()
        self.extend(sql.chain.layers.with_weight(self.units, layer, before, after, self.width))
        return after
