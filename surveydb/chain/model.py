"""How a weight is held.

    weight(row, replicate) = layers applied in turn to the row's replicate factor

Each step adds one layer: a formula and a few small tables. Nothing here has a row for every unit
and replicate. The driver's columns beside the user's are:

    _row, _disposition    the unit and what became of it
    _g1, _u1, _g2, ...    its variance stratum and unit at each level, or 0 for none
    _unit, _pending       its variance unit in the replicates; a certainty PSU not yet split
    _r0, _r1, ...         its supplied weights
    _k3_1, _x3_1, _w3     keys and numbers that step 3 keeps, and the full-sample weight after it

These classes are stored as JSON, so a new field needs a default and none may be renamed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from surveydb.engine.tables import Column, Table


@dataclass
class Lookup:
    """A table of (slot, cell, replicate, values). slot = cell x (replicates + 1) + replicate."""

    table: str
    key: str | None  # the column that holds a row's cell; None if all rows are in cell 0
    values: list[str]


@dataclass
class Layer:
    formula: str  # SQL with {weight}, {share}, and {0}, {1}, ... for the lookups' values
    lookups: list[Lookup] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)  # row columns that the formula reads
    # factor: multiplies by a factor of the row's cells. scalar: multiplies by columns[0].
    # share: a factor that is part of the replicate factor. row: anything else.
    kind: str = "factor"

    def apply(self, weight: str, share: str, values: Sequence[str]) -> str:
        return self.formula.format(*values, weight=weight, share=share)


@dataclass
class Replicates:
    method: str | None = None
    kind: str = "none"  # none, jackknife, dense or supplied: see macros/chain/spread.sql
    table: str = ""
    coefficients: list[float] = field(default_factory=list)  # of the squared differences
    df: int = 0
    fixed_df: bool = False
    paired: bool = False  # every variance stratum is active in one replicate only
    factors: bool = False  # the supplied columns are factors, not whole weights
    sources: int | None = None  # the degrees of freedom, were there no end of replicates

    @property
    def made(self) -> bool:
        return self.kind in ("jackknife", "dense")

    @property
    def most_df(self) -> int:
        return self.count - (self.method != "jk2")

    @property
    def count(self) -> int:
        return len(self.coefficients)

    @property
    def columns(self) -> list[str]:
        if self.kind == "supplied":
            return [f"_r{replicate}" for replicate in range(self.count + 1)]
        return [] if self.kind == "none" else ["_unit"]


@dataclass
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
    def keys(self) -> list[str]:
        found = (lookup.key for layer in self.layers for lookup in layer.lookups)
        return [key for key in dict.fromkeys(found) if key]

    @property
    def columns(self) -> list[str]:
        """All that the replicate weights need of a row."""
        numbers = [column for layer in self.layers for column in layer.columns]
        return list(dict.fromkeys([*self.replicates.columns, *self.keys, *numbers]))


@dataclass
class Design:
    root: int = 0  # the node that formed it, which linked weights share
    groups: list[str] = field(default_factory=list)  # for each stage, the table of its strata
    units: str | None = None  # the table of variance units; None if they are the rows
    strata: int = 0
    psus: int = 0
    pending: int = 0  # certainty PSUs that hold one row and so add no variance
    largest_fraction: float = 0.0
    census: bool = False
    single_psu: str = "fail"
    problem: str | None = None  # why variances cannot be linearised
    loadings: dict[str, str] = field(default_factory=dict)  # by level, the column of rows' shares
    carried: str | None = None  # the column of what is left to further stages; None after one
    names: list[str] = field(default_factory=list)  # tables of the units that `units` cannot name
    drawn: bool = False  # `names` has those of the first stage too
    last_group: int = 0  # numbers are not used twice; 0 in a design of release 0.1
    last_unit: int = 0
    mixed: bool = False  # there are ordinary random strata, beside which a promoted one is a pair
    nested: bool = True  # each level lies within the one above, so other programs can declare it
    open: bool = False  # some stratum has a random size

    def loading(self, level: int) -> str:
        return self.loadings.get(str(level), "1e0")

    @property
    def df(self) -> int:
        return self.psus - self.strata - self.pending

    @property
    def columns(self) -> list[str]:
        stages = [f"_{part}{stage}" for stage in range(1, len(self.groups) + 1) for part in "gu"]
        return [*stages, *self.loadings.values(), *(["_pending"] if self.pending else [])]

    @property
    def inherited(self) -> list[str]:
        """What a linked weight needs in order to carry the design on."""
        return [*self.columns, *filter(None, [self.carried])]


@dataclass
class Block:
    """Some categorical variables together: a table of (cell, t1, t2, ...) with one term each."""

    key: str
    table: str
    width: int
    alias: str | None = None  # names its term columns when another block has the same key


@dataclass
class Terms:
    """The columns of a model, numbered from 1: levels first, then numbers. Term 0 is none."""

    blocks: list[Block]
    levels: int
    numbers: list[str] = field(default_factory=list)
    quantity: str | None = None  # what the levels' indicators are multiplied by

    @property
    def count(self) -> int:
        return self.levels + len(self.numbers)

    @property
    def scope(self) -> str:
        """A key that is 0 for the rows outside the model."""
        return self.blocks[0].key


@dataclass
class Calibration:
    """What linearisation needs of a step that met known totals."""

    terms: Terms
    before: str
    after: str | None = None  # for `covers: frame`; otherwise the final weight is used
    groups: Block | None = None  # when totals are shares of each group's own weight
    shares: list[list[float]] = field(default_factory=list)  # term, group, share


@dataclass
class Promise:
    """What a step achieved and a later one may undo: control totals, or limits."""

    step: str
    weight: str  # the column for which it holds
    scope: str
    terms: Terms | None = None
    targets: list[float] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    low: float | None = None
    high: float | None = None
    groups: list[int] = field(default_factory=list)  # each term's group of `by`
    relative: bool = False  # only the shares within each group need to hold


@dataclass
class Doubt:
    """Why some standard errors of a weight cannot be taken at face value. It becomes their flag."""

    flag: str
    method: str | None = None  # `linearised` or `replicates`, if it is that one's fault alone
    # Set if only totals suffer. Their variance has gained about this many times the squared total
    # over the number of respondents; infinity if there is no telling.
    excess: float | None = None
    curable: bool = True  # a later fit to known totals removes it


@dataclass
class Link:
    """Where a linked weight starts."""

    weight: str
    node: int  # the parent's own node
    step: str
    same_units: bool
    column: str  # holds the weight taken over
    sample: str | None = None  # set by release 0.1 alone
    samples: list[str] = field(default_factory=list)  # the drawn samples that the parent weights


@dataclass
class State:
    """A weight after a step."""

    input: Table
    ids: list[Column]
    view: str = ""  # a temporary view of the input and `hidden`
    hidden: list[str] = field(default_factory=list)
    filled: list[str] = field(default_factory=list)  # imputed columns
    added: list[Column] = field(default_factory=list)  # their filled values and flags
    classes: list[Column] = field(default_factory=list)  # classes that later steps may use
    chain: Chain = field(default_factory=Chain)
    design: Design = field(default_factory=Design)
    calibrations: list[Calibration] = field(default_factory=list)
    promises: list[Promise] = field(default_factory=list)
    link: Link | None = None
    number: int = 0  # of the latest step, counted on from the parent's
    weight: str = "1"
    previous: str = "1"  # the weight before the latest adjustment
    classes_node: int | None = None  # the latest step that recorded classes
    excluded: str | None = None  # a table of the rows that `where` left out
    doubts: list[Doubt] = field(default_factory=list)
    # Who carries weight: see carrying.py.
    standing: str | None = None
    revived: str | None = None
    fitted: str | None = None
    left_by: list[str] = field(default_factory=list)
    unscaled: str | None = None  # the weight before some units were first left behind
    respondents_only: bool = False  # summaries describe the respondents from here on
    controlled: bool = False  # set by release 0.1 alone
    # Of the latest step alone:
    statements: list[list[str]] = field(default_factory=list)  # they make `view`
    description: str = ""
    members: list[Block] = field(default_factory=list)  # lead from a row to its classes
    shown: list[list[str]] = field(default_factory=list)  # text and SQL of the step's own inputs

    @property
    def df(self) -> int:
        """The degrees of freedom of the weight's own variance method."""
        replicates = self.chain.replicates
        if not replicates.count:
            return self.design.df
        if replicates.fixed_df:
            return replicates.df
        if replicates.sources is None:  # stored by release 0.1
            return replicates.df - self.design.pending
        return min(replicates.sources, replicates.most_df)

    @property
    def columns(self) -> list[Column]:
        return [*self.input.columns, *self.added, *self.classes]


@dataclass
class StepRecord:
    name: str
    kind: str
    node: int
    weight: str | None  # None if the step changes no weight
    respondents_only: bool


@dataclass
class StoredWeight:
    table: str  # one row per sampled unit, with the driver's columns
    state: State
    steps: list[StepRecord]
    views: dict[str, str] = field(default_factory=dict)  # by the schema that publishes them
    names: list[str] = field(default_factory=list)  # of the input and added columns, as published
