"""What a design is formed on: a weight's rows, and the sampled units that it has no row for."""

from dataclasses import dataclass

from surveydb.design.model import Design, Replicates
from surveydb.design.variance import Source
from surveydb.engine.tables import Column, Table
from surveydb.store.sheet import Sheet
from surveydb.store.work import Work


@dataclass(frozen=True)
class Above:
    """The parent of a linked weight."""

    input: Table
    ids: list[Column]
    rows: str  # a relation of its units, with their place in the design
    samples: list[str]  # the drawn samples that it weights


@dataclass(frozen=True)
class Chances:
    """What a weight's steps say of how its rows came into the sample."""

    weight: str | None  # as `base` gives it
    probability: list[str]
    multiplied: bool  # a known factor multiplies the weights
    adjusted: bool  # anything but `base` does


@dataclass
class Stage:
    """One below the first: see macros/design/stages.sql."""

    rows: str
    declared: bool = False  # every cluster takes part, as the recipe's populations say
    only_certainties: bool = False
    halved: bool = False  # certainty PSUs are split in halves for linearisation too
    pooled: bool = False  # its strata may cross the units above


class Roster(Sheet):
    """The design and its replicates grow with it, from the parent's or from nothing."""

    def __init__(
        self, work: Work, units: str, table: Table, ids: list[Column], number: int
    ) -> None:
        super().__init__(work, units, table.columns, ids, number)
        self.input = table
        self.excluded: str | None = None  # a table of the rows that `where` left out
        self.above: Above | None = None
        self.earlier: tuple[Design, Replicates] | None = None  # of the round that it follows
        self.design, self.replicates = Design(), Replicates()
        self.sources: list[Source] = []  # of variance, which the design adds
        self.with_replacement = False  # the first stage was drawn by size, and counts as so drawn
        self.derived: dict[str, str] = {}  # the kept columns that only read the input
