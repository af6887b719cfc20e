"""Comments on the public views, columns and macros. Their texts are in sql/comments.json."""

import json
import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from surveydb.engine.database import Database
from surveydb.engine.errors import listing
from surveydb.engine.render import sql
from surveydb.engine.resources import SQL
from surveydb.engine.syntax import select_all
from surveydb.engine.tables import Column
from surveydb.store.runs import View

# DuckDB copies a view's whole entry for each comment. Wider ones get only those that say most.
MOST_COLUMNS = 300
MOST_COPIED = 2_000_000  # comments x columns
MOST_LABELS = 30


@cache
def _texts() -> dict[str, Any]:
    return dict(json.loads((SQL / "comments.json").read_text("utf-8")))


def on_macros(db: Database) -> None:
    db.execute(sql.driver.comments.macro_comments("macro", _texts()["macros"]))
    db.execute(sql.driver.comments.macro_comments("macro table", _texts()["table macros"]))


def on_records(db: Database) -> None:
    """`meta` and `history`. A comment that is there already may be the user's, and stays."""
    texts, statements = _texts(), []
    for schema, name, kind in db.all(sql.driver.comments.without_comments(["meta", "history"])):
        if name not in texts["records"]:
            continue
        own = dict(texts["records"][name])
        text, known = own.pop(""), texts["shared"] | own
        text += "" if name in texts["of the file"] else texts["schemas"][schema]
        names = [title for title, _ in db.describe(select_all(f"{schema}.{name}"))]
        columns = {title: known[title] for title in names if title in known}
        statements.append(sql.driver.comments.view_comments(schema, name, text, columns, kind))
    if statements:
        db.execute("\n".join(statements))


def on_results(db: Database, run: int, views: Sequence[View], *, published: bool) -> None:
    """The views of a run, under each name that they have."""
    ours = db.all(sql.store.runs.own_views(run))
    ours += db.all(sql.store.runs.own_views(None)) if published else []
    schemas = sorted({schema for schema, _ in ours})
    bare = {row[:2] for row in db.all(sql.driver.comments.without_comments(schemas or [""]))}
    for view in (view for view in views if view.schema[0] != "_"):
        places = [
            (schema, name)
            for schema, name in bare.intersection(ours)
            if (schema, name) == (view.schema, view.name)
            or (schema.startswith(("run_", "tag_")) and name == f"{view.schema}_{view.name}")
        ]
        columns = (
            _column_texts(view, [name for name, _ in db.describe(view.query)]) if places else {}
        )
        text = _texts()["results"][view.schema].format(name=view.name, run=run)
        for schema, name in places:
            db.execute(sql.driver.comments.view_comments(schema, name, text, columns))


def _column_texts(view: View, names: list[str]) -> dict[str, str]:
    own, known = _texts()["columns"][view.schema], {c.name: c for c in view.columns}
    own = _texts()["columns"][own] if isinstance(own, str) else own
    telling: dict[str, str] = {}
    others: dict[str, str] = {}
    for at, name in enumerate(names):
        numbered = re.fullmatch(r"(\D+)(\d+)", name)
        is_step = view.schema == "trace" and "disposition" in names[:at] and name != "parent"
        if is_step:
            telling[name] = own["STEP"].format(name=name)
        elif name in own:
            telling[name] = own[name]
        elif numbered and f"{numbered[1]}N" in own:
            (telling if numbered[2] == "1" else others)[name] = own[f"{numbered[1]}N"].format(
                number=numbered[2]
            )
        elif said := name in known and _described(known[name]):
            telling[name] = said
        else:
            others[name] = own[""]
    wanted = list((telling | others if len(names) <= MOST_COLUMNS else telling).items())
    return dict(wanted[-(MOST_COPIED // len(names)) :])


def _described(column: Column) -> str:
    labels = [f"{code} = {label}" for code, label in column.value_labels.items()]
    parts = [
        "The missing codes of:" * column.holds_codes,
        column.label,
        labels and f"[{listing(labels, MOST_LABELS, '; ')}]",
    ]
    return " ".join(map(str, filter(None, parts))).replace("\0", " ")
