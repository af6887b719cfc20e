"""Write a run's weights, estimates or report to files."""

import json
from pathlib import Path
from typing import Annotated

from surveydb.api.base import Base
from surveydb.api.options import (
    Argument,
    Location,
    Names,
    OfRun,
    Option,
    SpreadsheetSafe,
    Weight,
    as_list,
)
from surveydb.api.reading import T
from surveydb.engine.errors import SurveyError, one_of
from surveydb.engine.paths import output_path

Mask = Annotated[bool, Option("Replace ids, strata and PSUs by random codes.")]
Shuffle = Annotated[bool, Option("Put the rows and the replicates in random order.")]
Secret = Annotated[
    str | None,
    Option(
        "The same secret gives the same codes and order. Default: a new one, which is not kept."
    ),
]


class Exporting(Base[T]):
    def export(
        self,
        output: Annotated[
            Location, Option("A .csv, .csv.gz, .parquet, .xlsx, .sav or .dta file.", short="-o")
        ],
        what: Annotated[str, Argument("weights, or the recipe's named estimates.")] = "weights",
        *,
        weight: Weight = None,
        replicates: Annotated[bool, Option("Whether to include the replicate weights.")] = True,
        data: Annotated[bool, Option("Whether to include the input columns.")] = True,
        columns: Annotated[
            Names, Option("Only these input columns, and the id.", commas=True)
        ] = (),
        mask: Mask = False,
        shuffle: Shuffle = False,
        secret: Secret = None,
        labels: Annotated[bool, Option("Write value labels in place of codes.")] = False,
        spreadsheet_safe: SpreadsheetSafe = False,
        run: OfRun = None,
    ) -> T:
        """Write `weights` or the named `estimates` to a file. Returns the files written."""
        from surveydb.analysis.survey import open_survey
        from surveydb.export.choices import Choices
        from surveydb.export.weights import export_estimates, export_weights

        choices = Choices(as_list(columns) or (None if data else []), mask, shuffle, secret or "")
        if choices.guarded and what == "estimates":
            raise SurveyError("--columns, --mask and --shuffle apply to weights, not to estimates.")
        path = output_path(output)
        with self._reading(run) as (db, found):
            inputs = self._inputs(db, path)
            if one_of("thing to export", what, ("weights", "estimates")) == "estimates":
                return self._table(export_estimates(db, found, path, inputs, safe=spreadsheet_safe))
            survey = open_survey(db, found.run, weight)
            return self._table(
                export_weights(
                    survey,
                    found,
                    path,
                    inputs,
                    replicates=replicates,
                    choices=choices,
                    labels=labels,
                    safe=spreadsheet_safe,
                )
            )

    def release(
        self,
        output: Annotated[Location, Option("The .duckdb file to write.", short="-o")],
        *,
        columns: Annotated[
            Names, Option("The input columns to include. Default: only the id.", commas=True)
        ] = (),
        weight: Annotated[Names, Option("Only these weights. Default: all.", commas=True)] = (),
        mask: Mask = False,
        shuffle: Shuffle = False,
        secret: Secret = None,
        run: OfRun = None,
    ) -> Path:
        """Write a database for analysts, with only the respondents' weights and chosen columns."""
        from surveydb.analysis.survey import open_survey
        from surveydb.chain.stored import weight_nodes
        from surveydb.driver.releasing import release
        from surveydb.export.choices import NOT_ENOUGH, Choices
        from surveydb.export.files import drafts, refuse_inputs
        from surveydb.store.releases import room_for_release

        path = output_path(output)
        choices = Choices(as_list(columns), mask, shuffle, secret or "", public=True)
        with self._reading(run) as (db, found):
            refuse_inputs([path], self._inputs(db, path))
            nodes = weight_nodes(db, found.run)
            if found.status == "partial" or not nodes:
                raise SurveyError(f"Run {found.run} has no final weights to release.")
            surveys = [
                open_survey(db, found.run, n) for n in dict.fromkeys(as_list(weight) or nodes)
            ]
            resources = self._resources(json.loads(found.defaults)["settings"])
            with room_for_release(path), drafts(path) as folder:
                chosen = [nodes[survey.name] for survey in surveys]
                release(surveys, chosen, found, folder / path.name, choices, resources)
        if not choices.columns:
            self._messages.notice("It has no columns but the id. Name others with --columns.")
        self._messages.notice(NOT_ENOUGH)
        return path

    def report(
        self,
        output: Annotated[
            Location, Option("The HTML file to write.", short="-o", default=Path("report.html"))
        ],
        *,
        min_cell: Annotated[
            int, Option("Withhold every figure and label that rests on fewer units.", least=1)
        ] = 5,
        balance: Annotated[
            Names,
            Option("Compare these before and after. Default: some that no step uses.", commas=True),
        ] = (),
        run: OfRun = None,
    ) -> Path:
        """Write a run's methodology report as one HTML file."""
        from surveydb.export.files import drafts, refuse_inputs
        from surveydb.report.page import report_page

        path = output_path(output)
        with self._reading(run) as (db, found):
            refuse_inputs([path], self._inputs(db, path))
            page = report_page(db, found, self.folder, max(int(min_cell), 1), as_list(balance))
        with drafts(path) as folder:
            (folder / path.name).write_text(page, "utf-8")
        return path
