"""Steps that move weight between dispositions within classes: `eligibility` and `nonresponse`."""

from collections.abc import Callable, Sequence

from surveydb.chain.carrying import all_carrying
from surveydb.chain.classes import (
    cell_totals,
    classify,
    members,
    offer_classes,
    record_classes,
    settle,
)
from surveydb.chain.context import RESPONDENTS, Context
from surveydb.chain.model import Doubt
from surveydb.engine.errors import count, listing
from surveydb.engine.expressions import Expression
from surveydb.engine.render import sql
from surveydb.recipe.steps import Collapse, Eligibility, Nonresponse

_KNOWN = ("respondent", "nonrespondent", "ineligible")


def eligibility(context: Context, spec: Eligibility) -> None:
    where = _covered(context, _KNOWN, "unknown", spec.where)
    fault = "These classes have units of unknown eligibility and no known unit to take their weight"
    formed = _adjust(
        context,
        context.variables(spec.by),
        where,
        _KNOWN,
        None,
        spec.collapse,
        bool(spec.collapse),
        fault,
        sql.steps.eligibility.eligibility_factors,
    )
    context.state.description = (
        f"The weight of units of unknown eligibility is moved to the known units, {formed}."
    )


def nonresponse(context: Context, spec: Nonresponse) -> None:
    where = _covered(context, RESPONDENTS, "nonrespondent", spec.where)
    by = context.variables(spec.by)
    if spec.tree:
        from surveydb.steps.tree import tree_classes

        by = [tree_classes(context, spec.tree, by, where)]
    if spec.propensity:
        from surveydb.steps.propensity import inverse_propensity, propensity_classes

        if spec.propensity.use == "inverse":
            inverse_propensity(context, spec.propensity, where)
            return
        by.append(propensity_classes(context, spec.propensity, where))
    size = context.number(spec.size) if spec.size else None
    if size:
        context.require_range(size, "a size of 0 or more", where, 0)
    amount = "sized" if size else "weight"
    offered = bool(spec.collapse or spec.tree or spec.propensity)
    fault = "These classes have nonrespondents and no respondent to take their weight"
    formed = _adjust(
        context,
        by,
        where,
        RESPONDENTS,
        size,
        spec.collapse,
        offered,
        fault,
        lambda cells: sql.steps.nonresponse.nonresponse_factors(cells, amount),
    )
    kept = f", so that each keeps its sum of weight x {spec.size}" if size else ""
    context.state.description = (
        f"The weight of nonrespondents is moved to respondents, {formed}{kept}."
    )


def _covered(context: Context, takers: Sequence[str], givers: str, where: str | None) -> str:
    state = context.state
    covered = all_carrying(context, (*takers, givers), where)
    asked, giving = (
        where and context.condition(where),
        sql.chain.carrying.is_covered(None, [givers]),
    )
    if moved := context.db.value(
        sql.chain.carrying.share_of_weight(context.units, state.weight, covered, giving)
    ):
        flag = "se may be too large: linearisation takes nonresponse adjustments as fixed"
        context.doubt(Doubt(flag, "linearised", moved))
    elif state.standing and context.any(
        sql.chain.carrying.is_covered(sql.chain.carrying.is_replaced(state), [givers], asked)
    ):
        context.work.warning(
            "An earlier step has fitted the respondents to known totals, so they stand for the "
            "others already and there is no weight to move. Put this step before that one."
        )
    return covered


def _adjust(
    context: Context,
    by: list[Expression],
    where: str,
    takers: Sequence[str],
    size: Expression | None,
    rule: Collapse | None,
    offered: bool,
    fault: str,
    macro: Callable[[str], str],
) -> str:
    classes = classify(context, by, where, rule)
    amount = "sized" if size else "weight"
    totals = cell_totals(context, classes, {amount: size.sql} if size else None)
    groups = settle(context, classes, totals, takers, amount, rule, fault)
    block = members(context, classes, groups)
    cells = sql.chain.cells.cell_table(totals, classes.dictionary, block.table)
    factors = context.factors(macro(cells), classes.key)
    record_classes(
        context,
        sql.chain.cells.class_record(cells, factors.table, block.table, list(takers), amount),
    )
    context.multiply(factors)
    if offered:
        offer_classes(context, block, {min(group.members): group.label for group in groups})
    if not classes.by:
        return "in the sample as a whole"
    return (
        f"within {count(len(groups), 'class', 'classes')} formed from "
        f"{listing(e.text for e in classes.by)}"
    )
