"""The terms of a step, and a target for each in each replicate."""

from collections import defaultdict
from dataclasses import dataclass, field

from surveydb.chain.context import Context
from surveydb.chain.model import Block, Terms
from surveydb.chain.terms import Level, Patterns
from surveydb.controls.matching import Matched
from surveydb.controls.reading import Control
from surveydb.design.collapse import Group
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


@dataclass
class Targets:
    terms: Terms
    described: list[Term]
    totals: str  # a temporary table of weight by block cells and replicate
    cells: list[str]  # the same for each block alone, with its cells' terms
    table: str  # (term, replicate, target)
    groups: Block | None = None  # set when the targets are shares of each group's weight
    shares: list[list[float]] = field(default_factory=list)
    summary: list[Group] = field(default_factory=list)


@dataclass
class TargetBuilder:
    context: Context
    patterns: Patterns
    margins: list[Matched]
    groups: list[Expression] | None  # None unless the controls are shares of each group's weight
    numbers: list[Term]
    columns: list[str]
    quantity: str | None

    def trial(self, levels: list[Term]) -> Targets:
        """The targets before collapsing. The weight keeps none of the columns made for them."""
        mark = self.context.mark()
        targets = self(levels)
        self.context.rewind(mark)
        return targets

    def __call__(self, levels: list[Term]) -> Targets:
        context, db = self.context, self.context.db
        coded = [self.patterns.margin(margin.variables) for margin in self.margins]
        for number, term in enumerate(levels, 1):
            coded[term.margin or 0].terms |= dict.fromkeys(term.levels, number)
        if not coded:  # only numeric controls: the one cell just marks the rows covered
            coded = [self.patterns.margin([])]
            coded[0].terms = {(): 0}
        blocks = self.patterns.assign(coded)
        terms = Terms(blocks, len(levels), self.columns, self.quantity)
        keys = {block.key: block.key for block in blocks}
        totals = context.totals(
            keys,
            {"weight": self.quantity or "1"},
            sql.chain.cells.has_cell(terms.scope),
            in_parts=len(blocks) > 1,
        )
        queries = (
            [sql.chain.terms.only_block_cells(totals, blocks[0])]
            if len(blocks) == 1
            else [sql.chain.terms.block_cells(totals, block, [], context.width) for block in blocks]
        )
        cells = [db.temporary(f"cells_{at}", query) for at, query in enumerate(queries, 1)]
        targets = Targets(terms, [*levels, *self.numbers], totals, cells, "targets")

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
            group_totals = sql.controls.controls.group_totals(totals, targets.groups)
        db.temporary(
            targets.table,
            sql.controls.controls.replicate_targets(
                fixed, group_totals, estimated.items(), context.width
            ),
        )

        summary = sql.controls.controls.level_summary(
            sql.controls.controls.level_totals(blocks, cells), targets.table, terms.count
        )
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
