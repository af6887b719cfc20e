"""The terms of a step, and a target for each in each replicate."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

from surveydb.chain.context import Context
from surveydb.chain.model import Block, Terms
from surveydb.chain.model_rows import ModelRows
from surveydb.chain.terms import Level, Patterns, level_label
from surveydb.controls.estimating import Origin
from surveydb.controls.matching import Matched
from surveydb.controls.reading import Control
from surveydb.design.collapse import Group
from surveydb.design.variance import Source
from surveydb.engine.expressions import Expression
from surveydb.engine.render import sql


@dataclass
class Term:
    """A level, some merged levels, or a numeric variable."""

    margin: int | None  # None for a numeric variable
    title: str
    label: str
    levels: list[Level]
    controls: list[Control]
    units: int
    respondents: int
    before: float = 0.0
    target: float = 0.0
    se: float = 0.0  # of the target

    @property
    def counts(self) -> bool:
        return not any(control.number for control in self.controls)


@dataclass
class Targets:
    terms: Terms
    described: list[Term]
    rows: ModelRows  # for the levels alone
    cells: int  # the combinations of levels that occur, or more
    totals: str  # a temporary table of (term, replicate, weight) for the levels
    table: str  # (term, replicate, target)
    groups: Block | None = None  # set when the targets are shares of each group's weight
    shares: list[list[float]] = field(default_factory=list)
    summary: list[Group] = field(default_factory=list)
    # Controls that are shares of one whole, and the controls that add up to that whole, if any do.
    wholes: list[tuple[list[Control], list[Control]]] = field(default_factory=list)
    errors: str | None = None  # as in `Adjustment`
    df: int | None = None  # of the survey that those errors come from
    sources: list[Source] = field(default_factory=list)  # what those errors leave out or distort
    of_same_sample: Origin | None = None  # a weight of this design that gave them in each replicate
    borrowed: list[str] = field(default_factory=list)  # as in `Claims`, if they have errors
    unheeded: str | None = None  # why the controls' own error had to be left out


@dataclass
class TargetBuilder:
    context: Context
    patterns: Patterns
    margins: list[Matched]
    groups: list[Expression] | None  # None unless the controls are shares of each group's weight
    numbers: list[Term]
    columns: list[str]
    quantity: str | None
    table: str

    def trial(self, levels: list[Term]) -> Targets:
        """The targets before collapsing. The weight keeps none of the columns made for them."""
        mark = self.context.mark()
        targets = self(levels)
        self.context.rewind(mark)
        return targets

    def _uncontrolled(self) -> list[Term]:
        return [
            Term(at, m.title, level_label(m.variables, level), [level], [], s.units, s.respondents)
            for at, m in enumerate(self.margins)
            for level in m.blends
            for s in [self.patterns.levels(m.variables)[level]]
        ]

    def __call__(self, levels: list[Term]) -> Targets:
        context, db = self.context, self.context.db
        coded = [self.patterns.margin(margin.variables) for margin in self.margins]
        levels = [*levels, *self._uncontrolled()]
        for number, term in enumerate(levels, 1):
            coded[term.margin or 0].terms |= dict.fromkeys(term.levels, number)
        if not coded:  # only numeric controls: the one cell just marks the rows covered
            coded = [self.patterns.margin([])]
            coded[0].terms = {(): 0}
        blocks = self.patterns.assign(coded)
        terms = Terms(blocks, len(levels), self.columns, self.quantity)
        terms.blends = [
            [own.terms[level], own.terms[other], share]
            for own, margin in zip(coded, self.margins, strict=False)
            for level, blend in margin.blends.items()
            for other, share in blend.items()
        ]
        cells = self.patterns.count
        rows = ModelRows(context, replace(terms, numbers=[]), cells=cells)
        totals = db.temporary("levels", rows.level_totals())
        targets = Targets(terms, [*levels, *self.numbers], rows, cells, totals, self.table)

        group_numbers: dict[Level, int] = {}
        fixed, estimated = [], defaultdict(list)
        for number, term in enumerate(targets.described, 1):
            group = group_numbers.setdefault(
                term.levels[0][: len(self.groups or [])], len(group_numbers) + 1
            )
            fixed.append(
                (number, float(sum(c.total for c in term.controls if not c.replicated)), group)
            )
            for table, position in (c.replicated for c in term.controls if c.replicated):
                estimated[table].append((position, number))
        group_totals = None
        if self.groups is not None:
            table = context.work.store(
                "groups",
                sql.controls.controls.block_groups(blocks[0], [(n, g) for n, _, g in fixed]),
            )
            targets.groups, targets.shares = (
                Block(terms.scope, table, 1),
                [[n, g, share] for n, share, g in fixed],
            )
            first = [(n, g) for n, _, g in fixed if levels[n - 1].margin == 0]
            group_totals = sql.controls.controls.group_totals(totals, first)
        db.temporary(
            targets.table,
            sql.controls.controls.replicate_targets(
                fixed, group_totals, estimated.items(), context.width
            ),
        )

        summary = sql.controls.controls.level_summary(totals, targets.table, terms.count)
        for term, (number, have, need, bare, idle) in zip(
            targets.described, db.all(summary), strict=True
        ):
            term.before, term.target = have, need
            if term.margin is not None:
                targets.summary.append(
                    Group(
                        [number],
                        [term.label],
                        term.respondents,
                        have,
                        need,
                        set(bare or ()),
                        set(idle or ()),
                    )
                )
        return targets
