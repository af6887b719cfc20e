"""Commands that make a project and its weights."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from surveydb.cli.common import Folder, Format, Memory, Shape, Spill, Threads, app, open_project
from surveydb.cli.output import console, emit

Select = Annotated[
    list[str] | None,
    Option(
        "--select",
        "-s",
        help=(
            "Only NAME and what it needs. NAME+ adds what needs it; +NAME refreshes its parents "
            "too."
        ),
    ),
]


@app.command()
def demo(
    folder: Annotated[Path, Argument(help="Where to put it.")] = Path("demo"),
    project: Folder = None,
) -> None:
    """Create and run an example project with simulated data."""
    from surveydb.api.scaffold import create_project
    from surveydb.engine.resources import EXAMPLES

    folder = project or folder
    recipe = folder / "survey.yml"
    if (
        not recipe.exists()
        or recipe.read_bytes() != (EXAMPLES / "demo" / "survey.yml").read_bytes()
    ):
        create_project(folder, "demo")
    made = open_project(folder)
    sections = {
        "The weights after each step (all data are simulated)": made.run(message="demo"),
        "Some of weights.person": made.sql(
            "select id, region, age_group, income, final_weight from weights.person order by id "
            "limit 5"
        ),
        "Mean income by region": made.estimate("mean", "income", by="region"),
    }
    emit(sections, "table")
    print(f"\nTry next, after `cd {shlex.quote(str(folder))}`:")
    for words in (
        "estimate proportion employed --by age_group",
        "explain person 1001",
        "report --output report.html",
        "export --output weights.csv",
        "compile",
    ):
        print(f"  surveydb {words}")
    print("Then edit survey.yml, and see the effect with `surveydb run` and `surveydb diff 1 2`.")


@app.command()
def init(
    folder: Annotated[Path, Argument(help="Where to put it.")] = Path(),
    example: Annotated[
        str, Option(help="starter, demo, pantries, summer-meals, literacy or households.")
    ] = "starter",
    project: Folder = None,
) -> None:
    """Write a small commented project, or one of the examples."""
    from surveydb.api.scaffold import create_project

    folder = project or folder
    for file in create_project(folder, example):
        console.notice(f"Wrote {file}")
    console.notice(f"Next: surveydb run --project {shlex.quote(str(folder))}")


@app.command()
def check(project: Folder = None, shape: Shape = Format.table) -> None:
    """Check the recipe and its inputs. Shows how each file is read."""
    emit(open_project(project).check(), shape)
    console.notice("The project is valid.")


@app.command("compile")
def compile_(select: Select = None, project: Folder = None) -> None:
    """Print the SQL that a run executes. Nothing is stored."""
    script = open_project(project).compile(select or ())
    console.stop()
    print(script)


@app.command()
def run(
    select: Select = None,
    until: Annotated[
        str | None,
        Option(metavar="STEP", help="Stop after this step. Such a run is not published."),
    ] = None,
    publish: Annotated[
        bool, Option(help="Whether weights.* and the other views show the new run.")
    ] = True,
    full_refresh: Annotated[
        bool, Option("--full-refresh", help="Reuse nothing that is selected.")
    ] = False,
    redraw: Annotated[
        list[str] | None,
        Option(metavar="SAMPLE", help="Let this sample differ from its earlier draw."),
    ] = None,
    message: Annotated[
        str | None, Option("--message", "-m", help="A note to keep with the run.")
    ] = None,
    tag: Annotated[str | None, Option(help="A name for the run.")] = None,
    project: Folder = None,
    shape: Shape = Format.table,
    threads: Threads = None,
    memory_limit: Memory = None,
    spill_folder: Spill = None,
) -> None:
    """Compute the weights as a new, numbered run."""
    made = open_project(project, threads, memory_limit, spill_folder)
    emit(
        made.run(
            select=select or (),
            until=until,
            publish=publish,
            full_refresh=full_refresh,
            redraw=redraw or (),
            message=message,
            tag=tag,
        ),
        shape,
    )


@app.command()
def rake(
    file: Annotated[Path, Argument(help="The responses.")],
    controls: Annotated[Path, Option(help="The columns variable, level, and total or share.")],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            help="The responses with final_weight: .csv, .parquet, .xlsx, .sav or .dta.",
        ),
    ],
    weight: Annotated[str | None, Option(help="A column of starting weights. Default: 1.")] = None,
    low: Annotated[float | None, Option("--min", help="Smallest weight.")] = None,
    high: Annotated[float | None, Option("--max", help="Largest weight.")] = None,
    population: Annotated[
        float | None, Option(help="What shares are shares of. Default: the starting weights' sum.")
    ] = None,
    sheet: Annotated[str | None, Option(help="The responses' sheet.")] = None,
    encoding: Annotated[str | None, Option(help="The files' text encoding.")] = None,
    decimal: Annotated[str | None, Option(help="The files' decimal mark.")] = None,
    spreadsheet_safe: Annotated[
        bool,
        Option(
            "--spreadsheet-safe", help="In CSV, put ' before text that a spreadsheet would run."
        ),
    ] = False,
    shape: Shape = Format.table,
) -> None:
    """Rake one file to some controls, without a project."""
    from surveydb.api.standalone import rake_file

    step = {"min": low, "max": high, "population": population}
    reading = {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    emit(
        rake_file(file, controls, output, step, weight, reading, console, safe=spreadsheet_safe),
        shape,
    )
    console.notice(f"Wrote {output}")
