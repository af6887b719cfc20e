"""Put a run's report together."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from surveydb.chain.stored import weight_nodes
from surveydb.engine.database import Database
from surveydb.engine.messages import Messages
from surveydb.engine.render import sql
from surveydb.engine.tables import Table
from surveydb.recipe.load import parse_project
from surveydb.report import charts
from surveydb.report.facts import Record, attention, estimate_facts, weight_facts, without_examples
from surveydb.steps import KINDS
from surveydb.store.nodes import load
from surveydb.store.runs import Run, stages

MOST_LINES, MOST_LEVELS = 8, 30
METHODS = {
    "jk1": "the delete-one jackknife",
    "jkn": "the stratified delete-one jackknife",
    "jk2": "the paired jackknife",
    "grouped": "the delete-a-group jackknife",
    "brr": "balanced repeated replication",
    "fay": "Fay's balanced repeated replication",
    "bootstrap": "the Rao-Wu bootstrap",
    "other": "replicates of a stated scale",
    "sdr": "successive differences",
}


def report_page(db: Database, run: Run, folder: Path) -> str:
    texts = dict(db.all(sql.store.runs.history_rows("files", run.run)))
    recipe = parse_project(folder, texts, KINDS).recipe
    weights = {
        name: weight_facts(db, name, node) for name, node in weight_nodes(db, run.run).items()
    }
    stored: dict[str, list[Record]] = {}
    for row in db.records(sql.store.runs.history_rows("estimates", run.run, "name, position")):
        stored.setdefault(row["name"], []).append(row)
    db.messages = Messages()  # the run has already said what these estimates have to say
    estimates = [
        estimate_facts(db, name, spec, stored[name], weights[stored[name][0]["weight"]]["stored"])
        for name, spec in recipe.estimates.items()
        if name in stored
    ]
    notices = db.records(sql.store.runs.history_rows("notices", run.run))
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=_number, percent=lambda value: f"{value:.1%}", without_examples=without_examples
    )
    environment.globals.update(
        charts=charts, control_chart=_control_chart, movement_chart=_movement_chart, METHODS=METHODS
    )
    return environment.get_template("report.html.jinja").render(
        run=run,
        recipe=recipe,
        texts=texts,
        weights=weights.values(),
        estimates=estimates,
        attention=attention(list(weights.values()), estimates, notices),
        notices=[notice for notice in notices if notice["severity"] == "notice"],
        samples={
            stage.name: load(db, Table, node)
            for stage, node in stages(db, run.run).items()
            if stage.kind == "sample"
        },
        inputs=db.records(sql.store.runs.history_rows("inputs", run.run)),
    )


def _number(value: Any) -> str:
    if value is None:
        return "–"
    if isinstance(value, int) or abs(value) >= 10_000:
        return f"{value:,.0f}"
    return f"{value:,.1f}" if abs(value) >= 100 else f"{value:#.4g}" if value else "0"


def _control_chart(classes: list[Record]) -> Any:
    levels = [row for row in classes if row["after"] and row["before"] is not None]
    worst = sorted(levels, key=lambda row: -abs(row["before"] / row["after"] - 1))[:MOST_LEVELS]
    return charts.controls([row for row in levels if row in worst]) if len(levels) > 1 else ""


def _movement_chart(estimate: Record) -> Any:
    lines = {
        " ".join(filter(None, (row["domain"], row["variable"], row["level"]))): [
            (value - row["estimate"]) / row["se"] for value in row["path"].values()
        ]
        for row in estimate["rows"][:MOST_LINES]
        if row["se"]
        and row["se"] > 1e-7 * abs(row["estimate"])
        and None not in row["path"].values()
    }
    return charts.movement(estimate["steps"], lines) if lines and len(estimate["steps"]) > 1 else ""
