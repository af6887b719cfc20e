"""Who carries weight. Every step, every linked weight and the closing review ask it here.

A unit has weight if it has any in the full sample or in a replicate; `State.revived` marks those
that have it in replicates only. Its `State.standing` then says what that weight means:

    0   It carries it.
    1   Replaced: respondents were fitted to known totals, and now stand for this unit too.
    2+  Left behind by `State.left_by[standing - 2]`, which rescaled the respondents without it.

Steps pass over replaced units. One that needs the weight of a unit left behind is refused.
"""

from collections.abc import Sequence

from surveydb.errors import SurveyError, count
from surveydb.render import sql
from surveydb.weighting.context import RESPONDENTS, Context
from surveydb.weighting.model import State


def all_carrying(context: Context, dispositions: Sequence[str], where: str | None) -> str:
    """The condition for a step that needs the weight of every unit of these dispositions."""
    state = context.state
    if state.left_by:
        among = sql.covered(None, dispositions, where and sql.may_hold(context.condition(where)))
        refuse_left_behind(context, context.units, state, among)
    return context.covered(dispositions, where)


def refuse_left_behind(context: Context, units: str, state: State, among: str) -> None:
    for standing, number in context.db.all(sql.left_behind(units, state, among)):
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
        context.extend(sql.derive(context.units, {column: sql.fitted_so_far(state, condition)}))
        state.fitted = column
    if not context.any(sql.is_other(state)):
        return
    inside = context.condition(where) if where and not all_fitted(context, where) else "true"
    reason = f"the `where` of '{context.name}' does not say whether it has made up for them"
    _mark(context, inside, sql.is_missing([f"({inside})"]), reason)


def all_fitted(context: Context, where: str | None) -> bool:
    """Whether a step with this `where`, with those before it, has fitted every respondent."""
    state = context.state
    return not where or bool(state.fitted and not context.any(sql.is_unfitted(state)))


def leave_behind(context: Context, condition: str, reason: str | None = None) -> None:
    """The other units that meet the condition do not follow the respondents through this step."""
    state = context.state
    if context.any(sql.all_of([sql.is_other(state), condition])):
        state.unscaled = state.unscaled or state.weight
        reason = reason or f"'{context.name}' changed the respondents' alone. Put this step first"
        _mark(context, "false", condition, reason)


def rescale_respondents(context: Context, where: str | None) -> None:
    leave_behind(context, sql.may_hold(context.condition(where)) if where else "true")


def _mark(context: Context, replaced: str, behind: str, reason: str) -> None:
    state, column = context.state, context.new_column("k")
    state.left_by.append(reason)
    context.extend(sql.derive(context.units, {column: sql.new_standing(state, replaced, behind)}))
    state.standing = column


def find_revived(context: Context, before: str) -> None:
    """After a step that may have set some weights to 0 in the full sample alone."""
    state = context.state
    state.revived = None
    if not state.chain.replicates.count:
        return
    found = context.db.temporary("revived", sql.revived_rows(context.units, state, before))
    if context.db.value(sql.row_count(found)):
        table, column = (
            context.work.store("revived", sql.everything(found)),
            context.new_column("k"),
        )
        context.extend(sql.with_row_values(context.units, table, {column: "revived"}, False))
        state.revived = column
