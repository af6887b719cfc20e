"""Plan a sample: its size, and its allocation to strata. This needs no project."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from surveydb.api.options import Argument, Data, Fields, Option
from surveydb.engine.messages import Messages
from surveydb.engine.rows import Rows

_INPUTS = {
    "baseline": "The proportion now.",
    "sd": "The standard deviation between units, for a mean.",
    "endline_sd": "That of the second round. Default: --sd.",
    "change": "The change to detect between two rounds.",
    "margin": "Or: the half-width of the confidence interval.",
    "deff": "The design effect. Default: 1.",
    "icc": "Or: the intraclass correlation, with --take.",
    "take": "Units in each cluster.",
    "alpha": "The significance level.",
    "power": "The chance to detect --change.",
    "two_sided": "Plan a two-sided test of the change.",
    "per_household": "Eligible persons per household, on average.",
    "response_rate": "The share of households that respond.",
    "achieved": "The size reached at baseline; gives the end-line size that keeps the power.",
    "endline": "With --achieved: an end-line size; gives the power of the pair.",
}


def _indicator() -> type:
    from surveydb.planning.size import Indicator

    return Indicator


def size(
    messages: Messages,
    /,
    kind: Annotated[str | None, Argument("proportion or mean.")] = None,
    *,
    indicators: Annotated[
        Data | None, Option("A table with a row per indicator and these options as columns.")
    ] = None,
    minimum: Annotated[int | None, Option("The overall size is at least this.")] = None,
    **inputs: Annotated[Any, Fields(_indicator, _INPUTS)],
) -> Rows:
    """The sample size for a `proportion` or a `mean`, or for a table of `indicators`.

    `inputs` are the options of `surveydb size`, with _ for -. With `indicators` they are defaults.
    """
    from surveydb.planning.size import sizes

    rows: list[dict[str, Any]] = [{}]
    if indicators is not None:
        from surveydb.api.given import read_indicators

        rows = read_indicators(indicators, messages)
    return sizes(rows, {"kind": kind, **inputs}, minimum)


def allocate(
    messages: Messages,
    /,
    strata: Data | Mapping[Any, float] | Sequence[float],
    n: Annotated[int, Option("The sample size to share.")],
    *,
    stratum: Annotated[
        str | None, Option("The column that names the stratum. Default: the first.")
    ] = None,
    population: Annotated[
        str | None, Option("The column of sizes. Default: `population`, or else rows are counted.")
    ] = None,
    method: Annotated[str, Option("proportional, equal, power or neyman.")] = "proportional",
    power: Annotated[float, Option("The exponent of the power allocation.")] = 0.5,
    sd: Annotated[
        str | None,
        Option("For neyman: the column of standard deviations or, in a frame, the variable."),
    ] = None,
    min: Annotated[int, Option("Fewest units in a stratum.", least=0)] = 0,
    max: Annotated[int | None, Option("Most units in a stratum.", least=1)] = None,
    take: Annotated[
        float | None, Option("Units in each cluster; adds the number of clusters.")
    ] = None,
    joint: Annotated[
        str | None,
        Option("For an end-line and a new baseline at once: a column of dropped, common or new."),
    ] = None,
    second_n: Annotated[int | None, Option("The new baseline's size. Default: --n.")] = None,
) -> Rows:
    """Share `n` over strata, given as a table, or as their populations."""
    from surveydb.planning.allocate import Stratum, allocation

    if isinstance(strata, Mapping | list | tuple):
        named = strata.items() if isinstance(strata, Mapping) else enumerate(strata, 1)
        title = "stratum"
        # The command line has made them already, since the names that it reads may repeat.
        listed = [one if isinstance(one, Stratum) else Stratum(name, one) for name, one in named]
    else:
        from surveydb.api.given import read_strata

        title, listed = read_strata(strata, stratum, population, sd, joint, messages)
    return allocation(
        listed,
        n,
        title=title,
        method=method,
        power=power,
        minimum=min,
        maximum=max,
        take=take,
        second_n=second_n,
    )
