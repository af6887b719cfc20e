"""How a design and its replicates are held.

A row's place in them is in the driver's columns beside the user's:

    _g1, _u1, _g2, ...    its variance stratum and unit at each level, or 0 for none
    _unit, _pending       its variance unit in the replicates; a certainty PSU not yet split
    _u0_1                 its entry in `Design.spread`, or 0; the others then give its main place
    _r0, _r1, ...         its supplied weights
    _r0_2, _r1_2, ...     its replicate factors, where a stack or links have written those out
    _r0_1                 a number that tells its PSU, if those weights are all that is known of it

These classes are stored as JSON, so a new field needs a default and none may be renamed.
"""

from dataclasses import dataclass, field


@dataclass
class Replicates:
    method: str | None = None
    kind: str = "none"  # none, jackknife, dense or supplied: see macros/design/factors.sql
    table: str = ""
    coefficients: list[float] = field(default_factory=list)  # of the squared differences
    df: int = 0
    fixed_df: bool = False
    paired: bool = False  # every variance stratum is active in one replicate only
    factors: bool = False  # the supplied columns are factors, not whole weights
    sources: int | None = None  # the degrees of freedom, were there no end of replicates
    fitted: bool = False  # supplied columns that were made here, or met controls here
    # If they follow an earlier round: the roots of the designs from the first round on, and a table
    # of the first round's `slot` that each `unit` has.
    followed: list[int] = field(default_factory=list)
    slots: str | None = None
    corrected: bool = False  # supplied columns that apply the first stage's population correction
    with_factors: bool = False  # a step reads the replicate factors from `factor_columns`
    # In a stack: the degrees of freedom of each independent part, and the part, from 1, that moves
    # in each replicate. The second is empty where parts share replicates.
    part_df: list[int] = field(default_factory=list)
    parts: list[int] = field(default_factory=list)

    @property
    def made(self) -> bool:
        return self.kind in ("jackknife", "dense")

    @property
    def has_correction(self) -> bool:
        """Whether they leave the later stages and nonresponse a share of the variance."""
        return self.method in ("jk1", "jkn") if self.made else self.corrected

    @property
    def most_df(self) -> int:
        return self.count - (self.method != "jk2")

    @property
    def count(self) -> int:
        return len(self.coefficients)

    @property
    def factor_columns(self) -> list[str]:
        return [f"_r{replicate}_2" for replicate in range(self.count + 1)]

    @property
    def columns(self) -> list[str]:
        if self.kind == "supplied":
            weights = [f"_r{replicate}" for replicate in range(self.count + 1)]
            return weights + self.factor_columns * self.with_factors
        return [] if self.kind == "none" else ["_unit"]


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
    response_df: int = 0  # of a census with nonresponse, which has no other variance
    single_psu: str = "fail"
    problem: str | None = None  # why variances cannot be linearised
    splits: str | None = None  # a table of how many variance strata each certainty PSU gives
    loadings: dict[str, str] = field(default_factory=dict)  # by level, the column of rows' shares
    carried: str | None = None  # the column of what is left to further stages; None after one
    names: list[str] = field(default_factory=list)  # tables of the units that `units` cannot name
    drawn: bool = False  # `names` has those of the first stage too
    last_group: int = 0  # numbers are not used twice; 0 in a design of release 0.1
    last_unit: int = 0
    mixed: bool = False  # there are ordinary random strata, beside which a promoted one is a pair
    nested: bool = True  # each level lies within the one above, so other programs can declare it
    open: bool = False  # some stratum has a random size
    nameless: bool = False  # in a release or a stack: what its units are called is not known
    parts: list[int] = field(default_factory=list)  # of a stack: the roots of the designs in it
    shared: bool = False  # the rows got their weight over links
    spread: str | None = None  # a table of the places of the rows that have several
    # In a stack: the degrees of freedom of each independent part, and a table of the `part`,
    # from 1, that each `stage` and `group` belongs to.
    part_df: list[int] = field(default_factory=list)
    part_strata: str | None = None

    @property
    def roots(self) -> set[int]:
        """Two designs that share one of these are of one sample, at least in part."""
        return {self.root, *self.parts}

    def loading(self, level: int) -> str:
        return self.loadings.get(str(level), "1e0")

    @property
    def df(self) -> int:
        return self.psus - self.strata - self.pending

    @property
    def columns(self) -> list[str]:
        stages = [f"_{part}{stage}" for stage in range(1, len(self.groups) + 1) for part in "gu"]
        others = ["_u0_1"] * bool(self.spread) + ["_pending"] * bool(self.pending)
        return [*stages, *self.loadings.values(), *others]

    @property
    def place(self) -> list[str]:
        """The columns that linearisation needs of a row."""
        return [column for column in self.columns if column != "_pending"]

    @property
    def inherited(self) -> list[str]:
        """What a linked weight needs in order to carry the design on."""
        return [*self.columns, *filter(None, [self.carried])]
