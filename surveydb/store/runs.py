"""Runs: recording, finding, publishing and pruning them."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import duckdb

from surveydb import __version__
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError, unknown
from surveydb.engine.render import sql
from surveydb.engine.syntax import name
from surveydb.engine.tables import Column
from surveydb.store.nodes import Stage, sweep
from surveydb.store.opening import now
from surveydb.store.origins import weight_origins

RunName = int | str | None  # a number, a tag, or None for the published run


class View(NamedTuple):
    """How one of a run's results is published. A schema that starts with _ is private."""

    schema: str
    name: str
    query: str
    columns: Sequence[Column] = ()  # what is known of those that it has from the input


@dataclass
class Run:
    run: int
    started_at: datetime
    finished_at: datetime | None
    status: str
    published: bool
    tag: str | None
    message: str | None
    tool_version: str
    duckdb_version: str
    error: str | None
    defaults: str  # JSON of the recipe's `flags` and `settings`, which analyses follow


def all_runs(db: Database) -> list[Run]:
    return [Run(*row) for row in db.all(sql.store.runs.all_runs())]


def find_run(db: Database, wanted: RunName, *, usable: bool = True) -> Run:
    runs = all_runs(db)
    if wanted is None:
        found = next((run for run in runs if run.published), None)
        if found is None:
            raise SurveyError(
                "No run is published. Make one with `surveydb run`, or see `surveydb runs`."
            )
        return found
    names = {str(run.run): run for run in runs} | {run.tag: run for run in runs if run.tag}
    if str(wanted) not in names:
        raise unknown("run", str(wanted), names)
    found = names[str(wanted)]
    if usable and found.status not in ("built", "partial"):
        raise SurveyError(f"Run {found.run} has no results: its status is {found.status}.")
    return found


def stages(db: Database, run: int) -> dict[Stage, int]:
    return {Stage(*row[:3]): row[3] for row in db.all(sql.store.runs.run_nodes(run))}


def check_tag(db: Database, tag: str) -> None:
    if not re.fullmatch(r"[^\W\d_][\w.-]{0,62}", tag):
        raise SurveyError(
            f"'{tag}' cannot be a tag. Start with a letter; use letters, digits, _ . -"
        )
    for run in all_runs(db):
        if run.tag and run.tag.casefold() == tag.casefold():
            raise SurveyError(f"The tag '{tag}' already names run {run.run}. Tags do not move.")


def start_run(db: Database, message: str | None, texts: Mapping[str, str], defaults: str) -> int:
    runs = all_runs(db)
    for run in runs:
        if run.status == "running":  # this process holds the file, so that one is dead
            end_run(db, run.run, "interrupted", "The process ended before the run did.")
    if runs and runs[-1].status != "built":
        sweep(db)
    number = len(runs) + 1
    row = (number, now(), None, "running", message, None, __version__, duckdb.__version__, None)
    with db.transaction():
        db.execute(
            sql.engine.relations.insert_rows("_store.runs", [(*row, texts["survey.yml"], defaults)])
        )
        db.execute(
            sql.engine.relations.insert_rows(
                "_store.files", [(number, *item) for item in texts.items()]
            )
        )
    return number


def end_run(db: Database, run: int, status: str, error: str | None = None) -> None:
    db.execute(
        sql.store.runs.update_run(run, {"status": status, "error": error, "finished_at": now()})
    )


def fail_run(db: Database, run: int, status: str, error: str) -> None:
    """An interrupt can arrive just after a run is complete; then it stands."""
    with suppress(duckdb.Error):
        db.connection.rollback()
    if find_run(db, run, usable=False).status == "running":
        end_run(db, run, status, error)


def complete_run(db: Database, run: int, status: str, views: Sequence[View]) -> None:
    _expose(db, run, f"run_{run}", views)
    end_run(db, run, status)


def tag_run(db: Database, run: int, tag: str, views: Sequence[View]) -> None:
    db.execute(sql.store.runs.update_run(run, {"tag": tag}))
    _expose(db, run, f"tag_{tag}", views)


def record_publication(db: Database, run: int) -> None:
    db.execute(sql.store.runs.record_publication(run, now()))


def replace_published(db: Database, views: Sequence[View]) -> None:
    _drop_views(db, None)
    _create_views(db, None, views)


def old_runs(db: Database, keep: int, pinned: Collection[int]) -> list[Run]:
    """All but the last `keep` good runs, the tagged, the published, and those they kept from."""
    runs = [run for run in all_runs(db) if run.status != "pruned"]
    latest = [run for run in reversed(runs) if run.status in ("built", "partial")][:keep]
    stay = [run for run in runs if run.tag or run.published or run in latest or run.run in pinned]
    origins = [origin for run in stay for origin in weight_origins(db, run.run).values()]
    needed = {run.run for run in stay}.union(*(origin.runs for origin in origins))
    return [run for run in runs if run.run not in needed]


def prune_runs(db: Database, doomed: Iterable[Run]) -> None:
    with db.transaction():
        for run in doomed:
            _drop_views(db, run.run)
            if not db.value(sql.store.runs.objects_in_schema(f"run_{run.run}")):
                db.drop("schema", f"run_{run.run}")
            db.execute(sql.store.runs.forget_run(run.run))
    sweep(db)


def _expose(db: Database, run: int, schema: str, views: Sequence[View]) -> None:
    db.create_schema(schema)
    public = [View(schema, f"{v.schema}_{v.name}", v.query) for v in views if v.schema[0] != "_"]
    _create_views(db, run, public)


def _create_views(db: Database, run: int | None, views: Iterable[View]) -> None:
    made = []
    for schema, view, query, _ in views:
        try:
            db.create("view", f"{name(schema)}.{name(view)}", query)
        except SurveyError as error:
            if not re.search("already exists|Existing object", error.message):
                raise
            raise SurveyError(
                f"{schema}.{view} is a table or view of your own, which surveydb will not replace. "
                "Rename it, or rename the weight or sample."
            ) from error
        made.append((schema, view, run))
    if made:
        db.execute(sql.engine.relations.insert_rows("_store.views", made))


def _drop_views(db: Database, run: int | None) -> None:
    """One that a user has put in the place of ours is theirs."""
    for schema, view in db.all(sql.store.runs.own_views(run)):
        db.drop("view", f"{name(schema)}.{name(view)}")
    db.execute(sql.store.runs.forget_views(run))
