"""`export`: weights or estimates, with the run's identity and the design declarations."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from surveydb.chain.stored import OpenWeight, published_names, with_replicates
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql
from surveydb.engine.rows import Rows
from surveydb.engine.serial import text_digest
from surveydb.engine.syntax import aliased, cast, nested, ordered, try_cast
from surveydb.engine.tables import Column
from surveydb.export.choices import NOT_ENOUGH, Choices, published_ids
from surveydb.export.declaring import (
    DECLARATIONS,
    Layout,
    declaration,
    design_notes,
    program_limits,
)
from surveydb.export.files import drafts, format_of, refuse_inputs, write_rows
from surveydb.store.origins import earlier_files, files_of, weight_origins
from surveydb.store.runs import Run

_OURS = r"rep_\d+|is_respondent|variance_(stratum|psu|fraction)(_\d+)?"


def export_weights(
    survey: OpenWeight,
    run: Run,
    output: Path,
    inputs: Iterable[Path],
    *,
    replicates: bool,
    choices: Choices,
    labels: bool,
    safe: bool,
) -> Rows:
    db, state, design = survey.db, survey.state, survey.design
    files = [
        output,
        *(output.with_name(f"{output.name}.{suffix}") for suffix in (*DECLARATIONS, "json")),
    ]
    refuse_inputs(files, inputs)
    replicated = replicates and bool(state.chain.replicates.count)
    order = choices.replicate_order(state.chain.replicates.count * replicated)
    coefficients = [state.chain.replicates.coefficients[number - 1] for number in order]
    layout = Layout(
        output.name,
        format_of(output),
        coefficients,
        state.df if replicated else state.linearised_df,
        # A stratum of random size may hold one unit, which is then measured from the centre.
        "centre" if design.open and design.single_psu == "fail" else design.single_psu,
    )
    layout.corrected = bool(
        design.pending
        or design.single_psu == "certainty"
        or db.value(
            sql.engine.relations.any_row(design.groups[0], sql.export.design.is_corrected())
        )
    )
    layout.census = design.census
    layout.placeholders = not replicated and bool(
        db.value(sql.export.design.needs_placeholders(survey.weight.table, design))
    )
    layout.notes = design_notes(survey, replicated, layout.placeholders)
    layout.notes += (
        [] if choices.guarded else weight_origins(db, run.run)[survey.name].remarks(run.run)
    )
    layout.notes += [NOT_ENOUGH] * (choices.mask or choices.shuffle)

    choices.require_columns([survey])
    ids, shown = [c.name for c in published_ids(survey)], choices.values(survey, run.run)
    titles = published_names((column for column, _ in shown), _OURS)
    known, selected = [], []
    for (column, value), title in zip(shown, titles, strict=True):
        value, column = _as_exported(value, column, labels, column.name in ids)
        if choices.guarded and layout.placeholders:
            value = sql.export.disguise.if_respondent(value)
        known.append(replace(column, name=title))
        selected.append(aliased(value, title))
    selected.append("final_weight")
    if layout.placeholders:
        selected.append(
            aliased(try_cast(sql.chain.carrying.response_indicator(), "integer"), "is_respondent")
        )
    # Where the later levels cannot be declared, the first stands for all, as if with replacement.
    whole = design.nested and not design.loadings
    levels = design.groups if whole else design.groups[:1]
    for stage in range(1, len(levels) + 1):
        titles = [
            f"variance_{part}" + (f"_{stage}" if stage > 1 else "")
            for part in ("stratum", "psu", "fraction")
        ]
        layout.stages.append(titles)
        places = [choices.place(f"{p}{stage}", f"_h{stage}_{at}") for at, p in enumerate("gu", 1)]
        selected += map(aliased, [*places, f"_h{stage}_3"], titles)
    units = sql.export.design.with_design_columns(
        sql.export.design.exported_units(survey.units, design, layout.placeholders),
        design,
        levels,
        levels == design.groups,
    )
    selected += [aliased(choices.row_order(survey), "_e0")] * choices.shuffle
    query = (
        with_replicates(units, state, selected)
        if replicated
        else sql.engine.relations.chosen_columns(units, selected)
    )
    query = sql.export.design.in_shuffled_order(query, order) if choices.shuffle else ordered(query)

    layout.text_columns = [column.name for column in known if column.textual]
    layout.levels = {column.name: column.levels for column in known if column.levels}
    limits = program_limits(survey, layout, query, known)
    with drafts(output) as folder:
        written = write_rows(db, query, folder / output.name, known, safe=safe)
        layout.notes += written.notes
        for suffix in DECLARATIONS:
            text = declaration(suffix, layout, limits[suffix], run, survey.name)
            (folder / f"{output.name}.{suffix}").write_text(text, "utf-8")
        identity = run_identity(db, run, survey.name, choices.guarded) | {
            "weight": survey.name,
            "df": layout.df,
            "coefficients": coefficients,
            "renamed": written.renamed,
            "notes": layout.notes,
            "variance": state.chain.replicates.method if replicated else "linearised",
        }
        _write_identity(folder / files[-1].name, identity)
    for note in layout.notes:
        db.messages.warning(note)
    contents = [
        "the weights",
        *(f"their design for {tool}" for tool in ("R survey", "Stata", "SAS", "SPSS")),
        "the run's identity",
    ]
    return Rows(["file", "holds"], list(zip(map(str, files), contents, strict=True)))


def _as_exported(value: str, column: Column, labels: bool, is_id: bool) -> tuple[str, Column]:
    """A recode to 0 and 1 keeps those numbers. Levels are text in an id, or among labels."""
    whole = all(re.fullmatch(r"0|-?[1-9]\d{0,8}", level) for level in column.levels)
    if column.levels and whole and not column.categorical:
        return try_cast(cast(value, "varchar"), "bigint"), replace(column, type="BIGINT")
    if (labels and column.coded) or (column.levels and (labels or is_id)):
        return sql.engine.values.as_label(value, column), Column(
            column.name, "VARCHAR", column.label
        )
    return value, column


def export_estimates(
    db: Database, run: Run, output: Path, inputs: Iterable[Path], *, safe: bool
) -> Rows:
    files = [output, output.with_name(f"{output.name}.json")]
    refuse_inputs(files, inputs)
    format_of(output)
    query = sql.store.runs.history_rows("estimates", run.run, "name, position")
    if not db.count(nested(query)):
        raise SurveyError(
            f"Run {run.run} has no estimates. Name some under `estimates` in survey.yml, and run "
            "again."
        )
    with drafts(output) as folder:
        write_rows(db, query, folder / output.name, safe=safe)
        _write_identity(folder / files[1].name, run_identity(db, run))
    return Rows(
        ["file", "holds"], [(str(files[0]), "the estimates"), (str(files[1]), "the run's identity")]
    )


def run_identity(
    db: Database, run: Run, weight: str | None = None, guarded: bool = False
) -> dict[str, Any]:
    """With the recipe and inputs that made one weight, or else all. A recipe names other columns
    and the seeds of draws, so a `guarded` identity has only its digest."""
    keys = ("run", "status", "tag", "message", "started_at", "tool_version", "duckdb_version")
    origins = weight_origins(db, run.run)
    if weight is None:
        made_by: dict[str, Any] = {"recipe_of_run": {name: o.run for name, o in origins.items()}}
        inputs = db.records(sql.store.runs.history_rows("inputs", run.run))
        files = files_of(db, run.run) | earlier_files(db, run.run)
    else:
        origin = origins[weight]
        made_by = {"recipe_of_run": origin.run, "kept_samples": origin.samples}
        inputs, files = origin.inputs, files_of(db, origin.run)
        for drawn in set(origin.samples.values()):
            files |= {f"{path} of run {drawn}": text for path, text in files_of(db, drawn).items()}
    if guarded:
        files = {path: f"sha256:{text_digest(text)}" for path, text in files.items()}
    return {key: getattr(run, key) for key in keys} | made_by | {"inputs": inputs, "files": files}


def _write_identity(path: Path, identity: dict[str, Any]) -> None:
    path.write_text(json.dumps(identity, indent=2, default=str, ensure_ascii=False) + "\n", "utf-8")
