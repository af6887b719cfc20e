"""Move weight between dispositions within classes, as `eligibility` and `nonresponse` do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from surveydb.chain.carrying import all_carrying
from surveydb.chain.classes import (
    MOST_LINEARISED,
    cell_outcome,
    cell_totals,
    classify,
    members,
    offered_classes,
    settle,
)
from surveydb.chain.context import Context
from surveydb.chain.model import Block, Claims, Terms
from surveydb.chain.postconditions import OfRows, OfTotals, Postcondition
from surveydb.chain.response import Response, has_correction, in_classes
from surveydb.chain.step import Outcome, Step
from surveydb.chain.terms import number_column
from surveydb.design.variance import source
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

    @property
    def giving(self) -> str:
        return sql.chain.carrying.is_one_of([self.givers])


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

    def covered(self, context: Context, transfer: Transfer) -> str:
        """The condition for its rows."""
        state, giving = context.state, transfer.giving
        covered = all_carrying(context, (*transfer.takers, transfer.givers), self.where)
        asked = self.where and context.condition(self.where)
        replaced = all_of([sql.chain.carrying.is_replaced(state), giving, asked])
        if (
            state.carrying.standing
            and context.any(replaced)
            and not context.any(all_of([covered, giving]))
        ):
            context.work.warning(
                "An earlier step has fitted the respondents to known totals, so they stand for the "
                "others already and there is no weight to move. Put this step before that one."
            )
        return covered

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
        sums = {amount: size.sql} if size else None
        totals = cell_totals(context, classes, sums)
        groups = settle(context, classes, totals, takers, amount, self.collapse, transfer.stranded)
        block = members(context, classes, groups)
        cells = sql.chain.cells.cell_table(totals, classes.dictionary, block.table)
        within = (
            f"within {count(len(groups), 'class', 'classes')} formed from "
            f"{listing(e.text for e in classes.by)}"
            if classes.by
            else "in the sample as a whole"
        )
        query, response = factors(cells, amount), None
        if any(group.need != group.have for group in groups):
            response = _response(context, transfer, block, where)
        if response and response.layer:
            moved = cell_totals(context, classes, sums, response.after(context.state))
            query = sql.chain.response.factors_after_moves(query, cells, moved, amount)
        made = cell_outcome(context, block, cells, query, within, takers, amount)
        assert made.layer and made.terms
        terms = replace(made.terms, quantity=number_column(context, size, where) if size else None)
        weight, giving = context.weight_after(made.layer), all_of([where, transfer.giving])
        emptied = sql.chain.postconditions.multiplied_misfit("0", giving)
        conditions: list[Postcondition] = [
            OfTotals("class totals kept", terms),
            OfRows("weight given up", emptied),
        ]
        made = replace(made, weight=weight, terms=terms, postconditions=conditions)
        if response:
            claims = _linearised(context, response, terms, len(groups), weight, where, giving)
            made = replace(made, response=response, claims=claims)
        if not self.offers_classes:
            return made
        labels = {min(group.members): group.label for group in groups}
        return replace(made, classes=[offered_classes(context, block, labels)])


def _response(context: Context, transfer: Transfer, block: Block, where: str) -> Response:
    classes = ""
    if has_correction(context.state):
        classes = context.new_column("e")
        context.extend(sql.chain.cells.with_class(context.units, block.table, block.key, classes))
    return in_classes(context, where, transfer.giving, classes)


def _linearised(
    context: Context,
    response: Response,
    terms: Terms,
    classes: int,
    weight: str,
    where: str,
    giving: str,
) -> Claims:
    """The step is a poststratification to the sample's own totals."""
    state, adjustment = context.state, response.adjustment
    if classes > MOST_LINEARISED:
        share = sql.chain.carrying.share_of_weight(context.units, state.weight, where, giving)
        fixed = source(
            "nonresponse in many classes", context.place.name, excess=context.db.value(share)
        )
        return state.claims.adding(fixed).adjusted(adjustment)
    if classes < terms.levels:
        [block] = terms.blocks
        table = context.work.store("terms", sql.chain.cells.renumbered_classes(block.table))
        terms = replace(terms, blocks=[replace(block, table=table)], levels=classes)
    return state.claims.adjusted(
        replace(adjustment, terms=terms, before=state.weight, after=weight, kept=state.weight)
    )
