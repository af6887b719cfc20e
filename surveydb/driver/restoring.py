"""`restore`: a run's recipe, models, macros and inputs as a project, from the database alone."""

import json
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from surveydb.driver.publishing import prune, publish
from surveydb.driver.reach import Reach
from surveydb.engine.connecting import connect
from surveydb.engine.database import Database, Resources
from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.render import sql
from surveydb.engine.tables import Table
from surveydb.export.exact import write_exactly
from surveydb.export.files import dictionary_of
from surveydb.recipe.document import Document
from surveydb.recipe.load import RECIPE, parse_project
from surveydb.recipe.model import Recipe
from surveydb.steps import KINDS
from surveydb.store import runs
from surveydb.store.compacting import rewrite
from surveydb.store.nodes import load
from surveydb.store.opening import DATABASE
from surveydb.store.origins import files_of, weight_origins
from surveydb.store.replacing import copy_database, discard
from surveydb.store.runs import Run

ORIGINAL = "survey.original.yml"
_HEADING = (
    "# Restored from run {run}. The data are as that run read them: typed, labelled and recoded.\n"
    f"# {ORIGINAL} is the recipe as it was written.\n"
)


def restore(db: Database, run: Run, database: Path, folder: Path, resources: Resources) -> None:
    """`folder` is empty."""
    texts = files_of(db, run.run)
    if RECIPE not in texts:
        raise SurveyError("A release has no recipe and no inputs. Start from its project.")
    recipe = parse_project(folder, texts, KINDS).recipe
    (folder / "data").mkdir()
    sources: dict[str, str] = {}
    for stage, node in runs.stages(db, run.run).items():
        table = load(db, Table, node) if stage.kind in ("source", "model") else None
        if table and (stage.kind == "source" or "unproved" in table.extra):
            sources[stage.name] = f"data/{stage.name}.parquet"
            _write_table(db, table, folder / sources[stage.name])
    for path, text in texts.items():
        if path.startswith("models/") and PurePosixPath(path).stem in sources:
            db.messages.notice(
                f"{path} may not give the same rows again, so they are a source now."
            )
            path += ".original"
        _write_text(folder, ORIGINAL if path == RECIPE else path, text)
    _write_text(
        folder, RECIPE, _HEADING.format(run=run.run) + _with_sources(texts[RECIPE], sources)
    )

    if unread := [name for name in recipe.sources if name not in sources]:
        db.messages.warning(
            f"Run {run.run} did not read {listing(unread)}, so the folder lacks it."
        )
    for name, origin in weight_origins(db, run.run).items():
        if origin.run != run.run:
            db.messages.warning(
                f"Run {run.run} kept '{name}' from run {origin.run}. Restore that run for it."
            )
    if reason := _needs_history(db, run, recipe, texts):
        pinned = {run.run, *(s.from_run for s in recipe.samples.values() if s.from_run)}
        _copy_runs(database, folder / DATABASE, pinned, run.run, resources)
        db.messages.warning(f"The folder has a {DATABASE} with this run, because {reason}.")


def _write_table(db: Database, table: Table, path: Path) -> None:
    notes = dictionary_of(table.columns, restored=True)
    notes[""] = {"unordered": not table.ordered}
    query = sql.engine.tables.user_columns(table)
    write_exactly(db, query, path, json.dumps(notes, ensure_ascii=False))


def _write_text(folder: Path, path: str, text: str) -> None:
    target = (folder / path).resolve()
    if not target.is_relative_to(folder.resolve()):
        raise SurveyError(f"The run has a file {path}, which would lie outside the folder.")
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(text, "utf-8")


def _with_sources(text: str, sources: dict[str, str]) -> str:
    """The recipe as it was written but for these sources, unless its layout does not allow that."""
    data = Document(RECIPE, text).data
    wanted = data | {"sources": (data.get("sources") or {}) | sources}
    block = _dumped({"sources": wanted["sources"]})
    lines = text.splitlines(keepends=True)
    start = next((at for at, line in enumerate(lines) if line.startswith("sources:")), None)
    if start is None:
        edited = block + text
    else:
        later = (at for at in range(start + 1, len(lines)) if lines[at][0] not in " \t#\n")
        end = next(later, len(lines))
        while not lines[end - 1].strip() or lines[end - 1].startswith("#"):
            end -= 1
        edited = "".join([*lines[:start], block, *lines[end:]])
    try:
        return edited if Document(RECIPE, edited).data == wanted else _dumped(wanted)
    except SurveyError:  # such as an anchor that stood among the sources
        return _dumped(wanted)


def _dumped(data: Any) -> str:
    return yaml.safe_dump(data, sort_keys=False, allow_unicode=True, width=100)


def _needs_history(db: Database, run: Run, recipe: Recipe, texts: dict[str, str]) -> str | None:
    for stage, node in runs.stages(db, run.run).items():
        spec = recipe.samples.get(stage.name) if stage.kind == "sample" else None
        if spec and (spec.from_run or (spec.parent and spec.allocate)):
            return f"the sample '{stage.name}' depends on earlier draws"
        if spec and load(db, Table, node).extra.get("old rules") != "[]":
            return f"the sample '{stage.name}' was drawn by an earlier release"
    reasons = {row[5] for row in db.all(sql.store.runs.run_nodes(run.run)) if row[0] == "step"}
    macros = [text for path, text in texts.items() if path.startswith("macros/")]
    used = [recipe.frames, recipe.samples, recipe.weights, recipe.estimates, macros]
    if Reach(db).unproved(used) or any("without ref()" in reason for reason in reasons):
        return (
            "its steps use a clock, or tables or macros of your own. Those are as they are today, "
            "so compare the runs with `surveydb diff`"
        )
    return None


def _copy_runs(
    source: Path, target: Path, wanted: set[int], run: int, resources: Resources
) -> None:
    whole = target.with_name(f"{target.name}.whole")
    copy_database(source, whole)
    with connect(whole, write=True, resources=resources) as db:
        if runs.find_run(db, run).status == "built":
            publish(db, run)
        others = [r for r in runs.all_runs(db) if r.run not in wanted and not r.published]
        prune(db, others)
    rewrite(whole, target, resources)
    discard(whole)
