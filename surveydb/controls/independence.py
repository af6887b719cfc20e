"""Notice when "another survey" is this very sample, weighted under a design of its own."""

from surveydb.chain.context import Context
from surveydb.chain.model import State
from surveydb.controls.coverage import AGREEING
from surveydb.controls.estimating import Origin
from surveydb.design.variance import Source, source
from surveydb.engine.expressions import Scope
from surveydb.engine.render import sql, subquery
from surveydb.engine.tables import find

MOST_COLUMNS = 20  # These are enough to tell two samples apart that number their units alike.


def dependence(context: Context, origin: Origin) -> list[Source]:
    """The source of variance that is then counted wrongly, with a warning; or else nothing."""
    # A census, and totals that are declared exact, have no error to count.
    has_error = origin.unheeded or origin.state.chain.replicates.count
    if not (origin.foreign and has_error and _has_our_units(context, origin)):
        return []
    paired = _same_replicates(context, context.state, origin.state)
    kind = "same sample with its own " + ("design" if paired else "replicates")
    if not paired:
        context.work.warning(
            f"Most units of this step are also in {origin.scope.title}, which is taken for an "
            "independent survey, so standard errors are wrong. Make one weight the `parent` of "
            "the other."
        )
    return [source(kind, context.place.name)]


def _has_our_units(context: Context, origin: Origin) -> bool:
    """Whether most units of either have an id of the other, and its values in shared columns."""
    ours, theirs = context.state.units, origin.state.units
    ids = [(own, find(theirs.input.columns, own.name)) for own in ours.ids]
    pairs = [(own, other, own.textual or other.textual) for own, other in ids if other]
    shared = [
        own.name
        for own in ours.input.columns
        if own not in ours.ids and not own.problem
        if (other := find(theirs.input.columns, own.name)) and not other.problem
    ][:MOST_COLUMNS]
    if len(pairs) < len(ids) or not shared:
        return False

    def described(scope: Scope, condition: str) -> str:
        values = [scope.resolve(text) for text in shared]
        names = [own.name for own in ours.ids]
        return subquery.controls.coverage.unit_levels(scope.relation, condition, names, values)

    both = described(context.scope, "true"), described(origin.scope, origin.covered)
    rows, matched, agreeing = context.db.one(sql.controls.coverage.agreement(*both, pairs))
    fewer = min(rows, context.db.count(both[1]))
    return bool(matched > fewer / 2 and agreeing >= AGREEING * matched)


def _same_replicates(context: Context, one: State, other: State) -> bool:
    """Then each replicate takes its controls from its twin, which is right."""
    ours, theirs = one.chain.replicates, other.chain.replicates
    if not ours.count or (ours.kind, ours.coefficients) != (theirs.kind, theirs.coefficients):
        return False
    if not ours.made:
        return bool(one.units.derived) and one.units.derived == other.units.derived
    return bool(context.db.value(sql.controls.coverage.same_rows(ours.table, theirs.table)))
