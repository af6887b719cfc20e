"""`runs`, `show` and `compile`: what the store has recorded."""

from surveydb.engine.database import Database
from surveydb.engine.errors import listing, one_of
from surveydb.engine.render import sql
from surveydb.engine.rows import Rows
from surveydb.store.runs import Run

RUN_COLUMNS = (
    "run",
    "started_at",
    "finished_at",
    "status",
    "published",
    "tag",
    "message",
    "tool_version",
    "duckdb_version",
    "error",
)
# Each `history` view, and the order of its rows.
_ORDERS = {
    "inputs": "source, path",
    "stages": "position",
    "weights": "weight",
    "steps": "weight, position",
    "checks": "all",
    "estimates": "name, position",
    "notices": "all",
    "classes": "weight, step, class < 0, abs(class)",
    "iterations": "weight, step, iteration",
    "replicates": "all",
    "columns": "source, position",
    "labels": "all",
    "files": "path <> 'survey.yml', path",
}
USUAL = ("run", "inputs", "stages", "weights", "steps", "checks", "estimates", "notices", "files")
SECTIONS = ("run", *_ORDERS, "sql")


def run_rows(runs: list[Run]) -> Rows:
    return Rows.of(map(vars, runs), RUN_COLUMNS)


def reuse_report(db: Database, run: Run) -> list[str]:
    """What a run reused, why the rest ran, and what became of it."""
    stages = db.all(sql.store.runs.run_nodes(run.run))
    whole = {name for kind, name, _, _, reused, _ in stages if kind == "weight" and reused}
    reused = []
    rebuilt: dict[str, list[str]] = {}
    for kind, name, step, _, was_reused, reason in stages:
        title = f"{name}.{step}" if step else name
        if (
            kind == "earlier source"
            or (step and name in whole)
            or (kind == "weight" and not was_reused)
        ):
            continue
        if was_reused:
            reused.append(title)
        else:
            rebuilt.setdefault(reason, []).append(title)
    lines = [f"Reused {listing(reused, 30)}."] if reused else []
    if reused or set(rebuilt) != {"new"}:
        lines += [f"Ran {listing(titles, 30)}: {reason}." for reason, titles in rebuilt.items()]
    outcome = (
        "published"
        if run.published
        else f"built but not published; look at it with --run {run.run}"
    )
    return [*lines, f"Run {run.run} is {outcome}."]


def section(db: Database, run: Run, name: str) -> Rows:
    one_of("section", name, SECTIONS)
    if name == "run":
        return run_rows([run])
    return db.rows(
        sql.audit.show.run_statements(run.run)
        if name == "sql"
        else sql.store.runs.history_rows(name, run.run, _ORDERS[name])
    )


def script(statements: Rows) -> str:
    """A run's SQL as one text, with a heading for each stage."""
    lines, last = [], None
    for kind, name, step, statement in statements.data:
        if (kind, name, step) != last:
            title = f"{name}.{step}" if step else f"{name} ({kind})"
            lines.append(f"-- {'=' * 20} {' '.join(title.split())}\n")
        last = kind, name, step
        lines.append(tidy(statement) + "\n")
    return "\n".join(lines)


def tidy(statement: str) -> str:
    return "\n".join(line.rstrip() for line in statement.splitlines() if line.strip()) + ";"
