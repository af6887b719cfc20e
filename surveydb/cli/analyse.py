"""Commands that use a run's weights."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from surveydb.cli.common import (
    SETTINGS,
    Folder,
    Format,
    Memory,
    RunName,
    Shape,
    Spill,
    Threads,
    Weight,
    app,
    open_project,
    split_commas,
)
from surveydb.cli.output import emit

Where = Annotated[
    str | None, Option(metavar="SQL", help="Only these respondents. The design stays whole.")
]
Variance = Annotated[
    str | None, Option(help="replicates or linearised. Default: replicates, if there are any.")
]
Level = Annotated[float, Option(help="Confidence level.")]
Freedom = Annotated[
    str, Option(help="Degrees of freedom: the design's, or with domain its PSUs less its strata.")
]

test = typer.Typer(help="Test a difference or an association, or fit a regression.", **SETTINGS)
app.add_typer(test, name="test")


@app.command()
def estimate(
    statistic: Annotated[str, Argument(help="mean, total, proportion, ratio, quantile or sd.")],
    variables: Annotated[
        list[str], Argument(help="Columns or expressions; for ratio, numerator and denominator.")
    ],
    weight: Weight = None,
    by: Annotated[list[str] | None, Option(help="Domains. Repeat it, or write a,b.")] = None,
    where: Where = None,
    at: Annotated[
        list[str] | None, Option(metavar="P", help="Probabilities of quantiles. Default: 0.5.")
    ] = None,
    variance: Variance = None,
    level: Level = 0.95,
    interval: Annotated[
        str,
        Option(
            help="For proportions: logit, wald or korn-graubard. For quantiles: woodruff, the "
            "default there, or r-survey."
        ),
    ] = "logit",
    min_n: Annotated[
        int | None, Option(help="Flag estimates from fewer respondents. Default: 30.")
    ] = None,
    max_cv: Annotated[
        float | None, Option(help="Flag estimates with a larger CV. Default: 0.3.")
    ] = None,
    min_psus: Annotated[int | None, Option(help="Flag estimates from fewer PSUs.")] = None,
    df: Freedom = "design",
    run: RunName = None,
    project: Folder = None,
    shape: Shape = Format.table,
    threads: Threads = None,
    memory_limit: Memory = None,
    spill_folder: Spill = None,
) -> None:
    """Estimate a statistic, with its standard error and interval."""
    try:
        probabilities = [float(text) for text in split_commas(at)] or [0.5]
    except ValueError as error:
        raise typer.BadParameter("--at takes numbers such as 0.5.") from error
    made = open_project(project, threads, memory_limit, spill_folder)
    rows = made.estimate(
        statistic,
        variables,
        weight=weight,
        by=split_commas(by),
        where=where,
        at=probabilities,
        variance=variance,
        level=level,
        interval=interval,
        min_n=min_n,
        max_cv=max_cv,
        min_psus=min_psus,
        df=df,
        run=run,
    )
    emit(rows, shape)


@test.command()
def difference(
    variable: Annotated[str, Argument(help="A column or expression.")],
    by: Annotated[str | None, Option(help="Compare two levels of this variable.")] = None,
    between: Annotated[
        tuple[str, str] | None, Option(metavar="FIRST SECOND", help="Which two, if it has more.")
    ] = None,
    versus: Annotated[
        str | None, Option(metavar="WEIGHT", help="Compare --weight with this weight or round.")
    ] = None,
    samples: Annotated[
        str | None, Option(help="shared or independent, for rounds whose PSUs have the same names.")
    ] = None,
    statistic: Annotated[str, Option(help="mean or total.")] = "mean",
    denominator: Annotated[str | None, Option(help="Compare ratios to this variable.")] = None,
    alternative: Annotated[
        str, Option(help="two-sided, greater or less, of the second minus the first.")
    ] = "two-sided",
    margin: Annotated[float, Option(help="That difference under the null hypothesis.")] = 0.0,
    pooled: Annotated[
        bool, Option("--pooled", help="Pool the variances of two independent rounds.")
    ] = False,
    weight: Weight = None,
    where: Where = None,
    variance: Variance = None,
    level: Level = 0.95,
    df: Freedom = "design",
    run: RunName = None,
    project: Folder = None,
    shape: Shape = Format.table,
) -> None:
    """Test the difference between two domains, two weights or two rounds."""
    rows = open_project(project).test_difference(
        variable,
        by=by,
        between=between or (),
        versus=versus,
        samples=samples,
        statistic=statistic,
        denominator=denominator,
        alternative=alternative,
        margin=margin,
        pooled=pooled,
        weight=weight,
        where=where,
        variance=variance,
        level=level,
        df=df,
        run=run,
    )
    emit(rows, shape)


@test.command()
def association(
    first: Annotated[str, Argument(help="A column or expression.")],
    second: Annotated[str, Argument(help="Another.")],
    weight: Weight = None,
    where: Where = None,
    variance: Variance = None,
    df: Freedom = "design",
    run: RunName = None,
    project: Folder = None,
    shape: Shape = Format.table,
) -> None:
    """Rao-Scott tests of association between two variables."""
    emit(
        open_project(project).test_association(
            first, second, weight=weight, where=where, variance=variance, df=df, run=run
        ),
        shape,
    )


@test.command()
def regression(
    outcome: Annotated[str, Argument(help="A column or expression.")],
    predictors: Annotated[
        list[str] | None, Argument(help="Numbers enter linearly; text and labelled codes by level.")
    ] = None,
    categorical: Annotated[
        list[str] | None, Option(help="Numeric predictors to enter by level.")
    ] = None,
    logistic: Annotated[
        bool, Option("--logistic", help="Fit a logistic model, not a linear one.")
    ] = False,
    weight: Weight = None,
    where: Where = None,
    variance: Variance = None,
    level: Level = 0.95,
    df: Freedom = "design",
    run: RunName = None,
    project: Folder = None,
    shape: Shape = Format.table,
) -> None:
    """Fit a regression with design-based standard errors."""
    rows = open_project(project).test_regression(
        outcome,
        predictors or (),
        categorical=split_commas(categorical),
        logistic=logistic,
        weight=weight,
        where=where,
        variance=variance,
        level=level,
        df=df,
        run=run,
    )
    emit(rows, shape)


@app.command("sql")
def sql_(
    query: Annotated[str, Argument(help="A query, such as: from weights.person limit 5")],
    project: Folder = None,
    shape: Shape = Format.table,
) -> None:
    """Query the database, read-only."""
    emit(open_project(project).sql(query), shape)


@app.command()
def export(
    output: Annotated[
        Path, Option("--output", "-o", help="A .csv, .csv.gz, .parquet, .xlsx, .sav or .dta file.")
    ],
    what: Annotated[str, Argument(help="weights, or the recipe's named estimates.")] = "weights",
    weight: Weight = None,
    replicates: Annotated[bool, Option(help="Whether to include the replicate weights.")] = True,
    data: Annotated[bool, Option(help="Whether to include the input columns.")] = True,
    labels: Annotated[
        bool, Option("--labels", help="Write value labels in place of codes.")
    ] = False,
    spreadsheet_safe: Annotated[
        bool,
        Option(
            "--spreadsheet-safe", help="In CSV, put ' before text that a spreadsheet would run."
        ),
    ] = False,
    run: RunName = None,
    project: Folder = None,
    shape: Shape = Format.table,
    threads: Threads = None,
    memory_limit: Memory = None,
    spill_folder: Spill = None,
) -> None:
    """Write weights or estimates to a file. Adds declarations for R, Stata, SAS and SPSS."""
    made = open_project(project, threads, memory_limit, spill_folder)
    emit(
        made.export(
            output,
            what,
            weight=weight,
            replicates=replicates,
            data=data,
            labels=labels,
            spreadsheet_safe=spreadsheet_safe,
            run=run,
        ),
        shape,
    )
