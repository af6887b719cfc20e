"""Quantiles, with intervals carried over from the share of units below them (Woodruff 1952)."""

from collections.abc import Sequence

from surveydb.analysis.estimation import Estimation, Item
from surveydb.analysis.flags import NOISE, Result
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql

INTERVALS = ("woodruff", "r-survey")


def shares_below(
    estimation: Estimation, variables: Sequence[str], at: Sequence[float]
) -> list[Item]:
    """The share at or below each quantile; then, if there are ties, each share below it."""
    if not at or not all(0 <= p <= 1 for p in at):
        raise SurveyError("--at takes probabilities between 0 and 1, such as 0.5.")
    db, domains, columns = estimation.db, len(estimation.domains), estimation.values
    db.temporary(
        "distributions",
        sql.analysis.quantiles.weighted_distributions(estimation.rows, domains, columns),
    )
    wanted = [(variable, float(p)) for variable in range(len(variables)) for p in at]
    listed = [(item, variable + 1, p) for item, (variable, p) in enumerate(wanted, 1)]
    ties = db.value(sql.engine.relations.any_row("distributions", "tied"))
    wanted *= 1 + ties
    found = estimation.add_domain_values(
        sql.analysis.quantiles.weighted_quantiles("distributions", domains, listed, ties),
        len(wanted),
    )
    return [
        Item(variables[v], repr(p), sql.analysis.estimates.at_most(columns[v], q), basis=columns[v])
        for (v, p), q in zip(wanted, found, strict=True)
    ]


def woodruff(
    estimation: Estimation, results: list[Result], at: Sequence[float], interval: str
) -> list[Result]:
    """So far each result is a share. Carry it over to the variable.

    The interval of the share is centred on p. Each end has the error of the share on its own side
    of the tie that the quantile may lie in. R's survey centres it on the share at or below the
    estimate, which ties push far above p.
    """
    count = len(estimation.values) * len(at)
    by_stat = {result["stat"]: result for result in results}
    results = [result for result in results if result["item"] <= count]
    wanted = []
    for result in results:
        variable, place = divmod(result["item"] - 1, len(at))
        p, ends = float(at[place]), result["ci"]
        lower = by_stat[result["stat"] + count] if len(by_stat) > len(results) else result
        # The largest value has a share of 1 in every replicate, which is telling only if tied.
        tied = lower["estimate"] != result["estimate"] and interval != "r-survey"
        if result["constant"] and not tied and not estimation.survey.design.census:
            ends = (None, None)
        elif interval != "r-survey" and ends[0] is not None:
            t = result["t"] or 0
            ends = (p - t * lower["variance"] ** 0.5, p + t * result["se"])
        wanted.append((result["stat"], variable + 1, p, *ends))
    query = sql.analysis.quantiles.woodruff_limits(
        "distributions", estimation.statistics, len(estimation.domains), wanted
    )
    found = {stat: values for stat, *values in estimation.db.all(query)}
    for result in results:
        value, low, high = found[result["stat"]]
        known = low is not None and high is not None
        if known and low == high and (estimation.survey.design.census or result["enumerated"]):
            result["notes"].append(NOISE)
        elif result["se"] is not None and result["t"] and (not known or low == high):
            result["notes"].append(
                "ties: the interval has no width"
                if known
                else "the interval reaches beyond the data"
            )
        se = (high - low) / (2 * (result["t"] or 1)) if known else None
        result.update(estimate=value, ci=(low, high), deff=None, se=se)
    return results
