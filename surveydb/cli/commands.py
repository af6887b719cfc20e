"""The commands, in the order that --help lists them. Their options are declared in `api/`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surveydb.api import planning, raking
from surveydb.api.operations import Operations
from surveydb.api.options import Argument, Option
from surveydb.cli import printers, starting
from surveydb.cli.application import Command, Group, OwnCommand

if TYPE_CHECKING:
    from surveydb.planning.allocate import Stratum


def _strata(
    file: Annotated[Path | None, Argument("A table of strata, or a whole frame.")] = None,
    sizes: Annotated[
        Sequence[str],
        Option("Or: the strata's populations, as 2289,2241 or north=2289,south=2241.", commas=True),
    ] = (),
) -> "Path | list[Stratum]":
    from surveydb.planning.allocate import Stratum

    if bool(file) == bool(sizes):
        raise typer.BadParameter("Give a FILE of strata, or --sizes.")
    pairs = [text.rpartition("=") for text in sizes]
    try:
        return file or [
            Stratum(name or at, float(number)) for at, (name, _, number) in enumerate(pairs, 1)
        ]
    except ValueError as error:
        raise typer.BadParameter("--sizes takes numbers, as in 2289,2241.") from error


_TESTS = {
    "difference": Command(
        Operations.test_difference,
        "Test the difference between two domains, two weights or two rounds.",
    ),
    "association": Command(
        Operations.test_association, "Rao-Scott tests of association between two variables."
    ),
    "regression": Command(
        Operations.test_regression, "Fit a regression with design-based standard errors."
    ),
}
_COMMANDS: dict[str, Command | Group] = {
    "demo": OwnCommand(starting.demo),
    "init": OwnCommand(starting.init),
    "check": Command(
        Operations.check,
        "Check the recipe and its inputs. Shows how each file is read.",
        printers.checked,
    ),
    "compile": Command(
        Operations.compile,
        "Print the SQL that a run executes. Nothing is stored.",
        printers.compiled,
    ),
    "run": Command(Operations.run, "Compute the weights as a new, numbered run.", resources=True),
    "rake": Command(
        raking.rake_file, "Rake one file to some controls, without a project.", printers.raked
    ),
    "estimate": Command(
        Operations.estimate,
        "Estimate a statistic, with its standard error and interval.",
        resources=True,
    ),
    "table": Command(
        Operations.table,
        "Make toplines or a banner table: for the terminal, Excel or a browser.",
        printers.tabulated,
        resources=True,
    ),
    "caps": Command(
        Operations.caps,
        "Try a range of caps: design effect, shift and mean squared error.",
        resources=True,
    ),
    "sql": Command(Operations.sql, "Query the database, read-only."),
    "export": Command(
        Operations.export,
        "Write weights or estimates to a file. Adds declarations for R, Stata, SAS and SPSS.",
        resources=True,
    ),
    "release": Command(
        Operations.release,
        "Write a small database of respondents, weights and chosen columns, for analysts.",
        printers.written,
        resources=True,
    ),
    "runs": Command(Operations.runs, "List the runs."),
    "show": Command(
        Operations.show, "Show a run's inputs, recipe, SQL and diagnostics.", printers.shown
    ),
    "explain": Command(
        Operations.explain, "Trace one unit's weight through every class and factor."
    ),
    "diff": Command(
        Operations.diff, "Compare two runs: recipe, inputs, weights and named estimates."
    ),
    "publish": Command(
        Operations.publish, "Make a run the published one, to promote it or to roll back.", None
    ),
    "tag": Command(
        Operations.tag, "Give a run a name, which also keeps it from being pruned.", None
    ),
    "restore": Command(
        Operations.restore, "Write a run's recipe and inputs as a project.", printers.written
    ),
    "prune": Command(Operations.prune, "Remove the results of old runs, and list those runs."),
    "report": Command(
        Operations.report, "Write a run's methodology report as one HTML file.", printers.written
    ),
    "size": Command(
        planning.size, "Compute the sample size for a precision, or to detect a change."
    ),
    "allocate": Command(
        planning.allocate, "Share a sample size over strata.", makers={"strata": _strata}
    ),
    "test": Group("Test a difference or an association, or fit a regression.", _TESTS),
}
ROOT = Group("Weight a sample survey inside DuckDB. Start with `surveydb demo`.", _COMMANDS)
