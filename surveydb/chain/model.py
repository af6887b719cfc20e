"""What is known of a weight after each step.

The driver's columns beside the user's are those of the design, and:

    _row, _disposition    the unit and what became of it
    _k3_1, _x3_1, _w3     keys and numbers that step 3 keeps, and the full-sample weight after it

These classes are stored as JSON, so a new field needs a default and none may be renamed.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any

from surveydb.chain.layers import Chain
from surveydb.design.model import Design
from surveydb.design.variance import Source, inherited, source, with_totals_fixed
from surveydb.engine.tables import Column, Table
from surveydb.store.sheet import Sheet


@dataclass
class Block:
    """Some categorical variables together: a table of (cell, t1, t2, ...) with one term each."""

    key: str
    table: str
    width: int
    alias: str | None = None  # names its term columns when another block has the same key

    @property
    def columns(self) -> list[str]:
        """A row's terms, once `with_terms` has joined them."""
        return [f"{self.alias or self.key}_t{at}" for at in range(1, self.width + 1)]


@dataclass
class Terms:
    """The columns of a model, numbered from 1: levels first, then numbers. Term 0 is none."""

    blocks: list[Block]
    levels: int
    numbers: list[str] = field(default_factory=list)
    quantity: str | None = None  # what the levels' indicators are multiplied by
    # Terms without a control, each with a term that it counts towards and by how much.
    blends: list[list[float]] = field(default_factory=list)

    @property
    def blending(self) -> list[tuple[int, int, float]]:
        """The entries of the matrix that turns a row's x into what counts, numbered from 0."""
        moved = [(int(term) - 1, int(into) - 1, share) for term, into, share in self.blends]
        gone = {term for term, _, _ in moved}
        return moved + [(at, at, 1.0) for at in range(self.count) if at not in gone]

    def blended(self, totals: list[float]) -> list[float]:
        found = [0.0] * self.count
        for term, into, share in self.blending:
            found[into] += share * totals[term]
        return found

    @property
    def count(self) -> int:
        return self.levels + len(self.numbers)

    @property
    def is_one_margin(self) -> bool:
        return len(self.level_columns) == 1 and not self.numbers

    @property
    def scope(self) -> str:
        """A key that is 0 for the rows outside the model."""
        return self.blocks[0].key

    @property
    def columns(self) -> list[str]:
        return [*(block.key for block in self.blocks), *self.numbers]

    @property
    def level_columns(self) -> list[str]:
        """A row's term in each margin, once `with_terms` has joined them."""
        return [column for block in self.blocks for column in block.columns]

    @property
    def cells(self) -> list[str]:
        """A row's cell in each of its entries: see `cell_terms`."""
        return [*(block.key for block in self.blocks), *("0" for _ in self.numbers)]

    def effects_at(self, place: int) -> list[str]:
        """Where `fitted_totals` joins each entry's effect in one replicate of a batch."""
        return [f"entry_{at}.effect_{place}" for at in range(1, len(self.cells) + 1)]


@dataclass(frozen=True)
class Adjustment:
    """What linearisation needs of a step whose factors depend on the sample.

    The step solved  sum of `after` x = targets  for its terms x. `before`, `after`, `kept`, `free`,
    `responder` and `response` are columns. See analysis/linearisation.py.
    """

    terms: Terms | None = None
    before: str = ""  # the weight of the regression on x
    after: str = ""
    groups: Block | None = None  # when totals are shares of each group's own weight
    shares: list[list[float]] = field(default_factory=list)  # term, group, share
    errors: str | None = None  # a table of the controls' own: see controls/perturbing.py
    # The equations' slopes as (term, term, value) from 0, if they are not the sample's own X'WX.
    slopes: list[list[float]] = field(default_factory=list)
    # For a fit's exact derivative, these two expressions take the place of `before` and `free`.
    sensitivity: str | None = None
    uncapped: str | None = None
    kept: str | None = None  # the targets are the sample's own totals of this weight
    free: str | None = None  # 0 where a limit holds the weight, whatever the steps before do
    # The targets are estimated from the rows of a weight of the same design. The table `counted`
    # says how much each of those adds to each term.
    origin: "Ancestor | None" = None
    counted: str | None = None
    # Nonresponse is a further stage, whose number is below 0: see chain/response.py.
    stage: int = 0
    responder: str | None = None
    response: str | None = None

    @property
    def meets_controls(self) -> bool:
        return bool(self.terms and not self.kept)

    @property
    def is_calibration(self) -> bool:
        """Whether it is one of the textbooks': to totals that do not depend on the sample."""
        return not (self.kept or self.free or self.origin)


@dataclass(frozen=True)
class Ancestor:
    """A weight whose steps linearisation follows, and how a descendant's rows lead to its own."""

    table: str | None  # None if that is the descendant's
    design: Design
    adjustments: list[Adjustment]
    ancestors: list["Ancestor"]
    way: str = "same"  # or: parent, links, part
    links: str | None = None  # their table, and the column of the weight that they share out
    weight: str | None = None
    # What a stack has added to the numbers of its part's rows, variance strata and units.
    first_row: int = 0
    first_group: int = 0
    first_unit: int = 0

    @property
    def all_adjustments(self) -> list[Adjustment]:
        origins = [own.origin for own in self.adjustments if own.origin]
        above = [one for weight in (*self.ancestors, *origins) for one in weight.all_adjustments]
        return [*above, *self.adjustments]


@dataclass(frozen=True)
class Linearisation:
    """All the adjustments of a weight as four relations: see macros/analysis/adjustments.sql."""

    size: int = 0  # the number of terms
    moments: str | None = None
    totals: str | None = None
    responders: str | None = None
    projection: str | None = None


@dataclass(frozen=True)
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
    columns: dict[str, str] = field(default_factory=dict)  # as in `Limits`
    reached: list[float] = field(default_factory=list)  # if `relax` made do with other totals


@dataclass(frozen=True)
class Claims:
    """What the steps so far mean for the closing review and for standard errors."""

    adjustments: list[Adjustment] = field(default_factory=list)
    promises: list[Promise] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)  # of variance: see design/variance.py
    # Whose sampling error it has taken on: tables of controls, and the `samples` of other surveys.
    borrowed: list[str] = field(default_factory=list)
    ancestors: list[Ancestor] = field(default_factory=list)
    released: Linearisation | None = None  # in a release, this stands for all adjustments

    @property
    def unfinished(self) -> "Claims":
        """For more steps on the same units. Whether nonresponse is left is judged after those."""
        own = source("unadjusted nonresponse")
        return replace(self, sources=[one for one in self.sources if one != own])

    def adjusted(self, adjustment: Adjustment) -> "Claims":
        return replace(self, adjustments=[*self.adjustments, adjustment])

    def adding(self, *sources: Source) -> "Claims":
        return replace(self, sources=[*self.sources, *sources])

    def with_totals_fixed(self) -> "Claims":
        return replace(self, sources=with_totals_fixed(self.sources))

    def borrowing(self, origins: Iterable[str]) -> "Claims":
        return replace(self, borrowed=sorted({*self.borrowed, *origins}))

    def promising(self, promise: Promise) -> "Claims":
        return replace(self, promises=[*self.promises, promise])


@dataclass(frozen=True)
class Carrying:
    """Who carries weight: see carrying.py."""

    standing: str | None = None  # these three are columns
    revived: str | None = None
    fitted: str | None = None
    left_by: list[str] = field(default_factory=list)
    unscaled: str | None = None  # the weight before some units were first left behind
    respondents_only: bool = False  # summaries describe the respondents from here on
    # Two columns of chain/response.py: the product of a unit's response rates so far, and whether a
    # fit to controls has counted the variance of its response.
    response_rate: str | None = None
    counted: str | None = None


@dataclass(frozen=True)
class Units:
    """A weight's rows."""

    input: Table
    ids: list[Column]
    view: str = ""  # a temporary view of the input and `hidden`
    views: list[list[str]] = field(default_factory=list)  # the latest node's that lead to it
    number: int = 0  # of that node, counted on from the parent's
    hidden: list[str] = field(default_factory=list)  # the driver's columns
    derived: dict[str, str] = field(default_factory=dict)  # of those, the ones read from the input
    filled: list[str] = field(default_factory=list)  # imputed columns
    added: list[Column] = field(default_factory=list)  # their filled values and flags
    classes: list[Column] = field(default_factory=list)  # classes that later steps may use
    excluded: str | None = None  # a table of the rows that `where` left out

    @property
    def columns(self) -> list[Column]:
        return [*self.input.columns, *self.added, *self.classes]

    @property
    def kept(self) -> list[str]:
        """The driver's columns that a finished weight stores."""
        return [column for column in self.hidden if column not in self.derived]

    def as_in(self, sheet: Sheet) -> "Units":
        """With the columns that a node has added."""
        hidden = list(dict.fromkeys([*self.hidden, *sheet.kept]))
        views = sheet.work.views
        return replace(self, view=sheet.units, views=views, number=sheet.number, hidden=hidden)


@dataclass(frozen=True)
class Account:
    """What the summary and `explain` say of the latest step."""

    description: str = ""
    members: list[Block] = field(default_factory=list)  # lead from a row to its classes
    shown: list[list[str]] = field(default_factory=list)  # text and SQL of the step's own inputs
    classes_node: int | None = None  # the latest step so far that recorded classes


@dataclass(frozen=True)
class Link:
    """Where a linked weight starts."""

    weight: str
    node: int  # the parent's own node
    step: str
    same_units: bool
    column: str  # holds the weight taken over
    sample: str | None = None  # set by release 0.1 alone
    samples: list[str] = field(default_factory=list)  # the drawn samples that the parent weights
    links: str | None = None  # a table, if the weight is shared over links: see sharing.py


@dataclass(frozen=True)
class StackPart:
    weight: str
    node: int
    first_row: int  # its rows follow in their own order


@dataclass(frozen=True)
class State:
    """A weight after a step. The next step reads it, and `chain/step.py` makes the next state."""

    units: Units
    chain: Chain = field(default_factory=Chain)
    design: Design = field(default_factory=Design)
    link: Link | None = None
    weight: str = "1"  # the column of the full-sample weight
    previous: str = "1"  # the weight before the latest adjustment
    carrying: Carrying = field(default_factory=Carrying)
    claims: Claims = field(default_factory=Claims)
    account: Account = field(default_factory=Account)
    parts: list[StackPart] = field(default_factory=list)  # if its units are those of a stack

    @property
    def bare(self) -> bool:
        """Whether supplied replicates are all that is known of the design."""
        supplied = self.chain.replicates.kind == "supplied"
        return (
            supplied and not (self.design.units or self.design.nameless) and self.design.strata == 1
        )

    @property
    def factor_columns(self) -> list[str]:
        """Those of the replicate factors, if a stack or links have written them out."""
        columns = self.chain.replicates.factor_columns
        return columns if columns[0] in self.units.hidden else []

    @property
    def with_factors(self) -> "State":
        """For a step that reads the replicate factors. The others need not carry them along."""
        replicates = replace(self.chain.replicates, with_factors=bool(self.factor_columns))
        return replace(self, chain=replace(self.chain, replicates=replicates))

    @property
    def hides_factors(self) -> bool:
        """Whether a replicate's weight over the full sample's is no longer the replicate factor."""
        adjusted = any(layer.lookups and not layer.in_share for layer in self.chain.layers)
        return bool(self.chain.replicates.count and (adjusted or self.factor_columns))

    @property
    def samples(self) -> set[str]:
        return {f"design {root}" for root in self.design.roots}

    def shared_errors(self, other: "State") -> tuple[bool, bool]:
        """Whether both have borrowed one error, and whether one has borrowed the other's own."""
        ours, theirs = set(self.claims.borrowed), set(other.claims.borrowed)
        return bool(ours & theirs), bool(ours & other.samples or theirs & self.samples)

    def as_ancestor(self, table: str | None, way: str = "same", **link: Any) -> Ancestor:
        claims = self.claims
        return Ancestor(table, self.design, claims.adjustments, claims.ancestors, way, **link)

    def bequeathed(self, table: str, way: str, **link: Any) -> Claims:
        """What a weight with rows of its own takes over from this one, whose table that is."""
        claims, ancestor = self.claims, self.as_ancestor(table, way, **link)
        return Claims(
            sources=claims.sources if way == "part" else inherited(claims.sources),
            borrowed=claims.borrowed,
            ancestors=[ancestor] if ancestor.all_adjustments else [],
        )

    @property
    def all_adjustments(self) -> list[Adjustment]:
        """Its own, and those of the weights that it descends from."""
        return self.as_ancestor(None).all_adjustments

    @property
    def calibrated(self) -> bool:
        return any(adjustment.meets_controls for adjustment in self.all_adjustments)

    @property
    def borrowed_df(self) -> int | None:
        """The fewest degrees of freedom of another survey whose error it has taken on."""
        kinds = ("estimated controls", "reference sample")
        return min((s.df for s in self.claims.sources if s.code in kinds and s.df), default=None)

    @property
    def has_nonresponse(self) -> bool:
        """Whether response is a stage with a variance of its own."""
        return any(one.code == "nonresponse" and one.df for one in self.claims.sources)

    @property
    def linearised_df(self) -> int:
        design = self.design
        return design.response_df or min(design.df, sum(design.part_df) or design.df)

    @property
    def df(self) -> int:
        """The degrees of freedom of the weight's own variance method."""
        replicates = self.chain.replicates
        if not replicates.count:
            return self.linearised_df
        of_response = min(self.design.response_df, replicates.most_df)
        if replicates.fixed_df:
            own = min(replicates.df, of_response or replicates.df) or of_response
        elif replicates.sources is None:  # stored by release 0.1
            own = replicates.df - self.design.pending
        else:
            own = min(replicates.sources, replicates.most_df) or of_response
        # Replicates cannot tell another survey's part of a variance from their own.
        return min(own, self.borrowed_df or own)

    @staticmethod
    def upgraded(stored: dict[str, Any]) -> dict[str, Any]:
        if "units" not in stored:  # release 0.1 kept the fields of all the parts side by side

            def picked(kind: Any, *old: str) -> dict[str, Any]:
                names = [*(f.name for f in fields(kind)), *old]
                return {name: stored[name] for name in names if name in stored}

            parts = {"units": Units, "carrying": Carrying, "account": Account}
            claims = {"claims": picked(Claims, "calibrations", "doubts")}
            stored = picked(State) | {name: picked(kind) for name, kind in parts.items()} | claims
        if "adjustments" not in stored["claims"]:  # releases up to 0.3
            old = dict(stored["claims"])
            weight, calibrations = stored.get("weight", "1"), old.pop("calibrations", [])
            adjustments = [own | {"after": own.get("after") or weight} for own in calibrations]
            renamed = {"adjustments": adjustments, "sources": old.pop("doubts", [])}
            stored = stored | {"claims": old | renamed}
        return stored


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

    @property
    def traced(self) -> dict[str, str]:
        """The column of the weight that it starts from, and of that after each step."""
        link = self.state.link
        steps = {step.name: step.weight for step in self.steps if step.weight}
        return ({"parent": link.column} if link else {}) | steps
