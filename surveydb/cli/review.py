"""Commands that look after runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from surveydb.cli.common import Folder, Format, RunName, Shape, app, open_project, split_commas
from surveydb.cli.output import console, emit

Run = Annotated[str, Argument(help="A run's number or tag.")]


@app.command()
def runs(project: Folder = None, shape: Shape = Format.table) -> None:
    """List the runs."""
    emit(open_project(project).runs(), shape)


@app.command()
def show(
    run: Annotated[
        str | None, Argument(help="A run's number or tag. Default: the published run.")
    ] = None,
    section: Annotated[
        list[str] | None,
        Option(
            help=(
                "run, inputs, stages, weights, steps, checks, estimates, notices, files; only on "
                "request: classes, iterations, replicates, columns, labels, sql."
            )
        ),
    ] = None,
    project: Folder = None,
    shape: Shape = Format.table,
) -> None:
    """Show a run's inputs, recipe, SQL and diagnostics."""
    from surveydb.audit.show import script

    sections = open_project(project).show(run, split_commas(section))
    texts = []
    if shape == Format.table:  # these are better read as they were written
        texts += (
            [f"# {path}\n{text}" for path, text in sections.pop("files").data]
            if "files" in sections
            else []
        )
        texts += [script(sections.pop("sql"))] if "sql" in sections else []
    if sections:
        emit(sections, shape)
    for text in texts:
        print(f"\n{text}" if sections else text)


@app.command()
def explain(
    weight: Annotated[str, Argument(help="The weight's name.")],
    unit: Annotated[
        list[str], Argument(metavar="ID", help="The unit's id; one value for each id column.")
    ],
    run: RunName = None,
    project: Folder = None,
    shape: Shape = Format.table,
) -> None:
    """Trace one unit's weight through every class and factor."""
    emit(open_project(project).explain(weight, unit, run=run), shape)


@app.command()
def diff(
    first: Run,
    second: Run,
    top: Annotated[int, Option(min=0, help="How many of the units that moved most to list.")] = 10,
    project: Folder = None,
    shape: Shape = Format.table,
) -> None:
    """Compare two runs: recipe, inputs, weights and named estimates."""
    emit(open_project(project).diff(first, second, top=top), shape)


@app.command()
def publish(run: Run, project: Folder = None) -> None:
    """Make a run the published one, to promote it or to roll back."""
    open_project(project).publish(run)


@app.command()
def tag(run: Run, name: Annotated[str, Argument(help="The tag.")], project: Folder = None) -> None:
    """Give a run a name, which also keeps it from being pruned."""
    open_project(project).tag(run, name)


@app.command()
def prune(
    keep: Annotated[
        int,
        Option(
            min=0, help="How many of the latest runs to keep, besides tagged and published ones."
        ),
    ] = 5,
    dry_run: Annotated[bool, Option("--dry-run", help="Only list what would go.")] = False,
    project: Folder = None,
    shape: Shape = Format.table,
) -> None:
    """Remove the results of old runs, and list those runs."""
    emit(open_project(project).prune(keep=keep, dry_run=dry_run), shape)


@app.command()
def report(
    output: Annotated[Path, Option("--output", "-o", help="The HTML file to write.")] = Path(
        "report.html"
    ),
    run: RunName = None,
    project: Folder = None,
) -> None:
    """Write a run's methodology report as one HTML file."""
    console.notice(f"Wrote {open_project(project).report(output, run=run)}")
