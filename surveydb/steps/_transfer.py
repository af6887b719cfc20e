"""Move weight between dispositions within classes, as `eligibility` and `nonresponse` do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from surveydb.chain.carrying import all_carrying
from surveydb.chain.classes import (
    cell_outcome,
    cell_totals,
    classify,
    members,
    offered_classes,
    settle,
)
from surveydb.chain.context import Context
from surveydb.chain.model import Claims
from surveydb.chain.step import Outcome, Step
from surveydb.design.model import Doubt
from surveydb.engine.errors import count, listing
from surveydb.engine.expressions import Expression, Scope
from surveydb.engine.render import sql
from surveydb.engine.syntax import all_of
from surveydb.engine.tables import Column
from surveydb.recipe.steps import Collapse


@dataclass(frozen=True)
class Transfer:
    givers: str  # a disposition
    takers: Sequence[str]
    stranded: str  # the fault of a class with givers and no taker


class Transferring(Step):
    collapse: Collapse | None = None

    @property
    def needs_others(self) -> bool:
        return True

    @property
    def offers_classes(self) -> bool:
        return bool(self.collapse)

    def check(self, scope: Scope) -> list[Column]:
        for text in (*self.collapse.order, *self.collapse.within) if self.collapse else ():
            scope.resolve(text)
        return []

    def covered(self, context: Context, transfer: Transfer) -> tuple[str, Claims]:
        """The condition for its rows, and the doubt that it casts on linearisation."""
        state, giving = context.state, sql.chain.carrying.is_one_of([transfer.givers])
        covered = all_carrying(context, (*transfer.takers, transfer.givers), self.where)
        share = sql.chain.carrying.share_of_weight(context.units, state.weight, covered, giving)
        if moved := context.db.value(share):
            flag = "se may be too large: linearisation takes nonresponse adjustments as fixed"
            return covered, state.claims.doubting(Doubt(flag, "linearised", moved))
        asked = self.where and context.condition(self.where)
        replaced = all_of([sql.chain.carrying.is_replaced(state), giving, asked])
        if state.carrying.standing and context.any(replaced):
            context.work.warning(
                "An earlier step has fitted the respondents to known totals, so they stand for the "
                "others already and there is no weight to move. Put this step before that one."
            )
        return covered, state.claims

    def within_classes(
        self,
        context: Context,
        transfer: Transfer,
        by: list[Expression],
        where: str,
        factors: Callable[[str, str], str],
        size: Expression | None = None,
    ) -> Outcome:
        """`factors` gets the cells and their column to share out. The sentence says only where."""
        classes, takers = classify(context, by, where, self.collapse), transfer.takers
        amount = "sized" if size else "weight"
        totals = cell_totals(context, classes, {amount: size.sql} if size else None)
        groups = settle(context, classes, totals, takers, amount, self.collapse, transfer.stranded)
        block = members(context, classes, groups)
        cells = sql.chain.cells.cell_table(totals, classes.dictionary, block.table)
        within = (
            f"within {count(len(groups), 'class', 'classes')} formed from "
            f"{listing(e.text for e in classes.by)}"
            if classes.by
            else "in the sample as a whole"
        )
        made = cell_outcome(context, block, cells, factors(cells, amount), within, takers, amount)
        if not self.offers_classes:
            return made
        labels = {min(group.members): group.label for group in groups}
        return replace(made, classes=[offered_classes(context, block, labels)])
