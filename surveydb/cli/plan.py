"""Commands that plan a sample. They need no project."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from surveydb.cli.common import Format, Shape, app, split_commas
from surveydb.cli.output import console, emit

Number = float | None


@app.command()
def size(
    kind: Annotated[str | None, Argument(help="proportion or mean.")] = None,
    baseline: Annotated[Number, Option(help="The proportion now.")] = None,
    sd: Annotated[Number, Option(help="The standard deviation between units, for a mean.")] = None,
    endline_sd: Annotated[Number, Option(help="That of the second round. Default: --sd.")] = None,
    change: Annotated[Number, Option(help="The change to detect between two rounds.")] = None,
    margin: Annotated[Number, Option(help="Or: the half-width of the confidence interval.")] = None,
    deff: Annotated[Number, Option(help="The design effect. Default: 1.")] = None,
    icc: Annotated[Number, Option(help="Or: the intraclass correlation, with --take.")] = None,
    take: Annotated[Number, Option(help="Units in each cluster.")] = None,
    alpha: Annotated[float, Option(help="The significance level.")] = 0.05,
    power: Annotated[float, Option(help="The chance to detect --change.")] = 0.8,
    two_sided: Annotated[
        bool, Option("--two-sided", help="Plan a two-sided test of the change.")
    ] = False,
    per_household: Annotated[
        Number, Option(help="Eligible persons per household, on average.")
    ] = None,
    response_rate: Annotated[float, Option(help="The share of households that respond.")] = 1.0,
    achieved: Annotated[
        Number,
        Option(help="The size reached at baseline; gives the end-line size that keeps the power."),
    ] = None,
    endline: Annotated[
        Number, Option(help="With --achieved: an end-line size; gives the power of the pair.")
    ] = None,
    indicators: Annotated[
        Path | None, Option(help="A table with a row per indicator and these options as columns.")
    ] = None,
    minimum: Annotated[int | None, Option(help="The overall size is at least this.")] = None,
    shape: Shape = Format.table,
) -> None:
    """Compute the sample size for a precision, or to detect a change."""
    inputs = {
        key: value
        for key, value in locals().items()
        if key not in ("indicators", "minimum", "shape")
    }
    from surveydb.planning.size import sizes

    rows: list[dict[str, object]] = [{}]
    if indicators:
        from surveydb.api.standalone import read_indicators

        rows = read_indicators(indicators, console)
    emit(sizes(rows, inputs, minimum), shape)


@app.command()
def allocate(
    n: Annotated[int, Option("--n", help="The sample size to share.")],
    file: Annotated[Path | None, Argument(help="A table of strata, or a whole frame.")] = None,
    sizes: Annotated[
        list[str] | None,
        Option(help="Or: the strata's populations, as 2289,2241 or north=2289,south=2241."),
    ] = None,
    stratum: Annotated[
        str | None, Option(help="The column that names the stratum. Default: the first.")
    ] = None,
    population: Annotated[
        str | None,
        Option(help="The column of sizes. Default: `population`, or else rows are counted."),
    ] = None,
    method: Annotated[str, Option(help="proportional, equal, power or neyman.")] = "proportional",
    power: Annotated[float, Option(help="The exponent of the power allocation.")] = 0.5,
    sd: Annotated[
        str | None,
        Option(help="For neyman: the column of standard deviations or, in a frame, the variable."),
    ] = None,
    low: Annotated[int, Option("--min", min=0, help="Fewest units in a stratum.")] = 0,
    high: Annotated[int | None, Option("--max", min=1, help="Most units in a stratum.")] = None,
    take: Annotated[
        Number, Option(help="Units in each cluster; adds the number of clusters.")
    ] = None,
    joint: Annotated[
        str | None,
        Option(
            help="For an end-line and a new baseline at once: a column of dropped, common or new."
        ),
    ] = None,
    second_n: Annotated[int | None, Option(help="The new baseline's size. Default: --n.")] = None,
    shape: Shape = Format.table,
) -> None:
    """Share a sample size over strata."""
    from surveydb.planning.allocate import Stratum, allocation

    if bool(file) == bool(sizes):
        raise typer.BadParameter("Give a FILE of strata, or --sizes.")
    if file:
        from surveydb.api.standalone import read_strata

        title, strata = read_strata(file, stratum, population, sd, joint, console)
    else:
        try:
            pairs = [text.rpartition("=") for text in split_commas(sizes)]
            title, strata = (
                "stratum",
                [
                    Stratum(name or at, float(number))
                    for at, (name, _, number) in enumerate(pairs, 1)
                ],
            )
        except ValueError as error:
            raise typer.BadParameter("--sizes takes numbers, as in 2289,2241.") from error
    emit(
        allocation(
            strata,
            n,
            title=title,
            method=method,
            power=power,
            minimum=low,
            maximum=high,
            take=take,
            second_n=second_n,
        ),
        shape,
    )
