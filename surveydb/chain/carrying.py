"""Who carries weight. Every step, every linked weight and the closing review ask it here.

A unit has weight if it has any in the full sample or in a replicate; `State.revived` marks those
that have it in replicates only. Its `State.standing` then says what that weight means:

    0   It carries it.
    1   Replaced: respondents were fitted to known totals, and now stand for this unit too.
    2+  Left behind by `State.left_by[standing - 2]`, which rescaled the respondents without it.

Steps pass over replaced units. One that needs the weight of a unit left behind is refused.
"""

from collections.abc import Sequence

from surveydb.chain.context import RESPONDENTS, Context
from surveydb.chain.model import State
from surveydb.engine.errors import SurveyError, count
from surveydb.engine.render import sql
from surveydb.engine.syntax import all_of, select_all


def all_carrying(context: Context, dispositions: Sequence[str], where: str | None) -> str:
    """The condition for a step that needs the weight of every unit of these dispositions."""
    state = context.state
    if state.left_by:
        among = sql.chain.carrying.is_covered(
            None, dispositions, where and sql.chain.carrying.may_hold(context.condition(where))
        )
        refuse_left_behind(context, context.units, state, among)
    return context.covered(dispositions, where)


def refuse_left_behind(context: Context, units: str, state: State, among: str) -> None:
    for standing, number in context.db.all(
        sql.chain.carrying.units_left_behind(units, state, among)
    ):
        raise SurveyError(
            f"This step needs the weight of {count(number, 'unit')} that did not respond, but "
            f"{state.left_by[standing - 2]}."
        )


def covered_by(context: Context, covers: str, where: str | None) -> str:
    """The condition for a step with the key `covers`."""
    context.state.respondents_only |= covers == "respondents"
    if covers == "respondents":
        return context.covered(RESPONDENTS, where)
    return all_carrying(context, (), where)


def replace_others(context: Context, where: str | None) -> None:
    """The respondents that meet `where` have been fitted to known totals."""
    state = context.state
    if where:
        condition, column = context.condition(where), context.new_column("k")
        context.extend(
            sql.engine.relations.with_columns(
                context.units, {column: sql.chain.carrying.fitted_so_far(state, condition)}
            )
        )
        state.fitted = column
    if not context.any(sql.chain.carrying.is_other(state)):
        return
    inside = context.condition(where) if where and not all_fitted(context, where) else "true"
    reason = f"the `where` of '{context.name}' does not say whether it has made up for them"
    _mark(context, inside, sql.engine.checks.is_missing([f"({inside})"]), reason)


def all_fitted(context: Context, where: str | None) -> bool:
    """Whether a step with this `where`, with those before it, has fitted every respondent."""
    state = context.state
    return not where or bool(
        state.fitted and not context.any(sql.chain.carrying.is_unfitted(state))
    )


def leave_behind(context: Context, condition: str, reason: str | None = None) -> None:
    """The other units that meet the condition do not follow the respondents through this step."""
    state = context.state
    if context.any(all_of([sql.chain.carrying.is_other(state), condition])):
        state.unscaled = state.unscaled or state.weight
        reason = reason or f"'{context.name}' changed the respondents' alone. Put this step first"
        _mark(context, "false", condition, reason)


def rescale_respondents(context: Context, where: str | None) -> None:
    leave_behind(
        context, sql.chain.carrying.may_hold(context.condition(where)) if where else "true"
    )


def _mark(context: Context, replaced: str, behind: str, reason: str) -> None:
    state, column = context.state, context.new_column("k")
    state.left_by.append(reason)
    context.extend(
        sql.engine.relations.with_columns(
            context.units, {column: sql.chain.carrying.new_standing(state, replaced, behind)}
        )
    )
    state.standing = column


def find_revived(context: Context, before: str) -> None:
    """After a step that may have set some weights to 0 in the full sample alone."""
    state = context.state
    state.revived = None
    if not state.chain.replicates.count:
        return
    found = context.db.temporary(
        "revived", sql.chain.carrying.revived_rows(context.units, state, before)
    )
    if context.db.count(found):
        table, column = (
            context.work.store("revived", select_all(found)),
            context.new_column("k"),
        )
        context.extend(
            sql.store.sheet.with_row_values(context.units, table, {column: "revived"}, False)
        )
        state.revived = column
