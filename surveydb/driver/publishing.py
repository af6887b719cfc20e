"""What analysts see of a run: its views, and the stored macros."""

import json

from surveydb.analysis.stored import calling_definitions, weight_definition
from surveydb.analysis.survey import OpenSurvey
from surveydb.chain.model import StoredWeight
from surveydb.chain.stored import published_columns
from surveydb.driver import comments
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError
from surveydb.engine.product import product_digest
from surveydb.engine.render import sql
from surveydb.engine.serial import digest
from surveydb.engine.syntax import select_all
from surveydb.engine.tables import Table
from surveydb.store import runs
from surveydb.store.nodes import load
from surveydb.store.runs import Run, RunName, View


def install_macros(db: Database) -> None:
    """Replace those of another version, with the queries that they hold and the comments."""
    version = product_digest()
    installed = db.column(select_all("_store.installed"))
    if version in installed:
        return
    made = [run for run in runs.all_runs(db) if run.status in ("built", "partial")]
    with db.transaction():
        db.execute(sql.analysis.student.t_quantile_definition())
        comments.on_records(db)
        for run in made:
            comments.on_results(db, run.run, _views(db, run.run), published=run.published)
        if made:
            _store_queries(db)
        else:
            db.execute(sql.store.runs.record_macros([version]))


def complete(
    db: Database, run: int, status: str, tag: str | None, published: bool, *, trial: bool = False
) -> None:
    """Make a new run's results visible, in one transaction. No client will see a `trial`."""
    views = _views(db, run)
    with db.transaction():
        runs.complete_run(db, run, status, views)
        if tag:
            runs.tag_run(db, run, tag, views)
        if published:
            _publish(db, run, views)
        if not trial:
            _describe(db, run, views, published)


def publish(db: Database, wanted: RunName) -> Run:
    run = runs.find_run(db, wanted)
    if run.status == "partial":
        raise SurveyError(f"Run {run.run} stopped at --until, so its weights are not final.")
    install_macros(db)
    with db.transaction():
        views = _views(db, run.run)
        _publish(db, run.run, views)
        _describe(db, run.run, views, True)
    return run


def give_tag(db: Database, wanted: RunName, tag: str) -> Run:
    run = runs.find_run(db, wanted)
    if run.tag:
        raise SurveyError(f"Run {run.run} already has the tag '{run.tag}'. Tags do not move.")
    runs.check_tag(db, tag)
    install_macros(db)
    with db.transaction():
        views = _views(db, run.run)
        runs.tag_run(db, run.run, tag, views)
        _describe(db, run.run, views, False)
    return run


def prune(db: Database, doomed: list[Run]) -> None:
    runs.prune_runs(db, doomed)
    install_macros(db)
    with db.transaction():
        _store_queries(db)


def _publish(db: Database, run: int, views: list[View]) -> None:
    runs.replace_published(db, views)
    runs.record_publication(db, run)


def _describe(db: Database, run: int, views: list[View], published: bool) -> None:
    _store_queries(db)
    comments.on_results(db, run, views, published=published)


def _store_queries(db: Database) -> None:
    """Runs that share a weight and their `flags` share its queries too."""
    present = {m for m in db.column(select_all("_store.installed")) if m.startswith("queries_")}
    known, weights = [], db.all(sql.store.runs.weights_of_runs())
    for run in (run for run in runs.all_runs(db) if run.status == "built"):
        flags, macros = json.loads(run.defaults)["flags"], {}
        for name, node in ((name, node) for own, name, node in weights if own == run.run):
            macro = macros[name] = f"queries_{digest([product_digest(), name, flags])[:12]}_{node}"
            if macro not in present:
                survey = OpenSurvey(db, name, load(db, StoredWeight, node))
                db.execute(weight_definition(macro, node, survey, flags))
                present.add(macro)
        known.append(([str(run.run), *filter(None, [run.tag]), *[""] * run.published], macros))
    for statement in calling_definitions(known):
        db.execute(statement)
    needed = {macro for _, macros in known for macro in macros.values()}
    for macro in present - needed:
        db.drop("macro", f"_store.{macro}")
    db.execute(sql.store.runs.record_macros([product_digest(), *sorted(needed)]))
    comments.on_macros(db)


def _views(db: Database, run: int) -> list[View]:
    views = []
    for stage, node in runs.stages(db, run).items():
        stored, columns = {}, []
        if stage.kind == "weight":
            weight = load(db, StoredWeight, node)
            stored, columns = weight.views, published_columns(weight)
        elif stage.kind == "sample":
            table = load(db, Table, node)
            stored = {
                key: table.extra[key] for key in ("samples", "reserves") if key in table.extra
            }
            columns = table.columns
        views += [View(key, stage.name, select_all(view), columns) for key, view in stored.items()]
    return views
