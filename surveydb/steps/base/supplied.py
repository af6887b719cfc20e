"""Hold supplied replicate weights against the full sample's base weight."""

from statistics import fmean, pstdev

from surveydb.chain.context import Context
from surveydb.chain.model import Claims
from surveydb.design.variance import source
from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.render import sql
from surveydb.engine.syntax import literal
from surveydb.engine.tables import find

ENOUGH_TO_TELL = 20  # with fewer replicates, a unit may by chance be in none


def full_sample_column(
    context: Context, value: str, text: str | None
) -> tuple[str, str | None, Claims]:
    """What the supplied columns go with, and what turns that into the base weight `value`.

    It is 1 for factors. Otherwise it is the base weight, or a column in the expression `text`.
    """
    replicates, one = context.state.chain.replicates, literal(1.0)
    named = _columns_in(context, text)
    candidates = [value, *(context.scope.number(name).sql for name in named), one]
    sums, totals, distances, idle = context.db.one(
        sql.design.supplied.supplied_facts(context.units, replicates, candidates)
    )
    if idle and replicates.count >= ENOUGH_TO_TELL:
        context.refuse(
            sql.design.supplied.only_in_full_sample(replicates, value),
            "Every replicate weight is 0, but the full-sample weight is not, for {units}",
            "If that 0 stands for a missing value, the replicates are incomplete.",
        )
    if totals[0] is None:
        raise SurveyError("No unit has all of its replicate weights.")
    if replicates.factors:
        advice = "Factors should average 1. Take out `factors`."
        return one, value, _check_scale(context, sums, totals[-1], advice)

    best = min(range(len(candidates) - 1), key=lambda at: distances[at] or 0)
    if distances[-1] < 0.25 * distances[best]:
        raise SurveyError(
            "The replicate columns average 1 for each unit, whatever its weight, so they are "
            "factors and not whole weights. Say `factors: true` under `replicates`."
        )
    advice = "Give `base` the weight that they go with, and make any other change in a `factor`."
    claims = _check_scale(context, sums, totals[best], advice)
    if not best:
        return value, None, claims
    context.work.notice(
        f"The replicates go with '{named[best - 1]}', so they are rescaled as that is by `{text}`."
    )
    overall = totals[0] / totals[best] if totals[best] else 1.0
    return (
        candidates[best],
        sql.design.supplied.rescaling_factor(value, candidates[best], overall),
        claims,
    )


def _columns_in(context: Context, text: str | None) -> list[str]:
    columns = context.columns
    if not text or find(columns, text):
        return []
    from surveydb.engine.parsing import parse_expression

    used = parse_expression(text, columns).columns
    return [
        name
        for name in dict.fromkeys(used)
        if (column := context.scope.column(name)).numeric
        and not context.any(sql.engine.checks.is_missing([context.scope.number(column.name).sql]))
    ]


def _check_scale(context: Context, sums: list[float], total: float, advice: str) -> Claims:
    """The replicates' totals scatter round the full sample's, and none is of another order."""
    mean = fmean(sums)
    gap = abs(mean - total)
    if gap > max(3 * pstdev(sums), 0.01 * abs(total)):
        said = (
            f"The replicate columns add up to {mean:,.6g} on average, where the full sample has "
            f"{total:,.6g}. {advice}"
        )
        if gap > 0.2 * abs(total):
            raise SurveyError(said)
    elif not context.state.units.excluded and (
        odd := [at for at, own in enumerate(sums, 1) if not total / 9 <= own <= 9 * total]
    ):
        said = (
            f"The replicate {listing(odd)} adds up to {sums[odd[0] - 1]:,.6g}, where the full "
            f"sample has {total:,.6g}. Check that column."
        )
    else:
        return context.state.claims
    context.work.warning(said)
    return context.state.claims.adding(source("replicates that do not match", context.place.name))
