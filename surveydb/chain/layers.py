"""How weights are held in every replicate.

    weight(row, replicate) = layers applied in turn to the row's replicate factor

Each step adds one layer: a formula and a few small tables. Nothing here has a row for every unit
and replicate. These classes are stored as JSON, so a new field needs a default and none may be
renamed.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from string import Formatter
from typing import Any

from surveydb.design.model import Replicates
from surveydb.engine.render import Macro, sql
from surveydb.engine.serial import to_json


@dataclass(frozen=True)
class Lookup:
    """A table of (slot, cell, replicate, values). slot = cell x (replicates + 1) + replicate."""

    table: str
    key: str | None  # the column that holds a row's cell; None if all rows are in cell 0
    values: list[str]


def looked_up(lookups: Sequence[Lookup], first: int = 1) -> list[str]:
    """Their values, as the macros join them: lookup_1.factor, lookup_2.factor, ..."""
    return [
        f"lookup_{number}.{value}"
        for number, lookup in enumerate(lookups, first)
        for value in lookup.values
    ]


@dataclass(frozen=True)
class Formula:
    """A macro of (weight, share, values, ...), by its path, and its further arguments."""

    macro: str
    arguments: dict[str, Any]


def formula(macro: Macro, **arguments: Any) -> Formula:
    """The macro gets the arguments as plain data, now as when the run is read back."""
    return Formula(str(macro), json.loads(to_json(arguments)))


@dataclass(frozen=True)
class Layer:
    formula: Formula
    lookups: list[Lookup] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)  # row columns that the formula reads
    # factor: multiplies by a factor of the row's cells. scalar: multiplies by columns[0].
    # share: a factor that is part of the replicate factor. row: anything else, and never wrong.
    kind: str = "row"
    cells: int = 0  # how many combinations of its lookups' cells occur, if that is known
    # A row layer may be the factor layer with this formula, but for the rows that columns[0] marks.
    mostly: Formula | None = None
    moves_share: bool = False  # a row layer that multiplies, and is part of the replicate factor

    @property
    def in_share(self) -> bool:
        return self.moves_share or self.kind == "share"

    @classmethod
    def of_factors(cls, *lookups: Lookup, kind: str = "factor") -> "Layer":
        return cls(formula(sql.chain.layers.multiplied_weight), list(lookups), kind=kind)

    @classmethod
    def of_column(cls, column: str) -> "Layer":
        times = formula(sql.chain.layers.multiplied_weight, columns=[column])
        return cls(times, columns=[column], kind="scalar")

    def apply(self, weight: str, share: str | None, values: list[str] | None = None) -> str:
        values = looked_up(self.lookups) if values is None else values
        return Macro(self.formula.macro)(weight, share, values, **self.formula.arguments)

    def values_at(self, place: int) -> list[str]:
        """Where its lookups have a column for each replicate of a batch."""
        return [f"{value}_{place}" for value in looked_up(self.lookups)]

    @staticmethod
    def upgraded(stored: dict[str, Any]) -> dict[str, Any]:
        if not isinstance(text := stored["formula"], str):
            return stored
        pieces = [piece[:2] for piece in Formatter().parse(text)]
        return stored | {"formula": vars(formula(sql.chain.layers.stored_formula, pieces=pieces))}


@dataclass(frozen=True)
class Chain:
    replicates: Replicates = field(default_factory=Replicates)
    layers: list[Layer] = field(default_factory=list)

    @property
    def width(self) -> int:
        return self.replicates.count + 1

    @property
    def by_cell(self) -> bool:
        """Whether rows can be added up before the replicates are formed."""
        return self.replicates.kind != "supplied" and all(
            layer.kind != "row" for layer in self.layers
        )

    @property
    def scalars(self) -> list[str]:
        """The columns that multiply a single row's weight."""
        return [layer.columns[0] for layer in self.layers if layer.kind == "scalar"]

    @property
    def cell_layers(self) -> list[Layer]:
        return [layer for layer in self.layers if layer.kind != "scalar"]

    @property
    def lookups(self) -> list[Lookup]:
        return [lookup for layer in self.layers for lookup in layer.lookups]

    def values_in(self, layer: Layer, suffix: str) -> list[str]:
        """A layer's values where all the lookups are joined. The suffix picks a replicate."""
        first = self.lookups.index(layer.lookups[0]) + 1 if layer.lookups else 0
        return [value + suffix for value in looked_up(layer.lookups, first)]

    @property
    def keys(self) -> list[str]:
        return [key for key in dict.fromkeys(lookup.key for lookup in self.lookups) if key]

    @property
    def columns(self) -> list[str]:
        """All that the replicate weights need of a row."""
        numbers = [column for layer in self.layers for column in layer.columns]
        return list(dict.fromkeys([*self.replicates.columns, *self.keys, *numbers]))

    @property
    def exceptions(self) -> list[str]:
        """The columns that mark the rows for which `mostly` does not hold."""
        return [layer.columns[0] for layer in self.layers if layer.mostly]

    @property
    def mostly(self) -> "Chain":
        """The chain of all the other rows."""
        layers = [
            Layer(layer.mostly, layer.lookups, kind="factor", cells=layer.cells)
            if layer.mostly
            else layer
            for layer in self.layers
        ]
        return Chain(self.replicates, layers)

    @property
    def shares(self) -> "Chain":
        """The chain of the replicate factors alone."""
        return Chain(self.replicates, [layer for layer in self.layers if layer.in_share])

    def then(self, *layers: Layer | None) -> "Chain":
        return Chain(self.replicates, [*self.layers, *filter(None, layers)])
