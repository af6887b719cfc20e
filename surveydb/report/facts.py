"""Gather what the report says of a run. Only summaries leave the database."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from surveydb.analysis.estimates import COLUMNS, estimate
from surveydb.analysis.named import domain_text, request_for
from surveydb.analysis.survey import Survey
from surveydb.audit.show import node_script
from surveydb.chain.layers import Chain
from surveydb.chain.model import Claims, StepRecord, StoredWeight
from surveydb.controls.keys import Controlled
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql
from surveydb.recipe.model import NamedEstimate
from surveydb.steps import KINDS
from surveydb.store.nodes import load

Record = dict[str, Any]
MOST_ROWS = 60
MOST_SQL = 12_000  # characters for each step
BINS = 40


def response_rates(counts: Mapping[str, float]) -> Record:
    """AAPOR's rates. e, the share of unknown cases taken as eligible, is that among the known."""
    complete, refused, unknown, out = (
        counts.get(key) or 0 for key in ("respondent", "nonrespondent", "unknown", "ineligible")
    )
    e = (complete + refused) / (complete + refused + out)
    return {
        "rr1": complete / (complete + refused + unknown),
        "rr3": complete / (complete + refused + e * unknown),
        "rr5": complete / (complete + refused),
        "e": e,
    }


def weight_facts(db: Database, name: str, node: int) -> Record:
    weight = load(db, StoredWeight, node)
    state = weight.state
    start = next(
        (s.weight for s in weight.steps if s.kind == "base"),
        state.link.column if state.link else state.weight,
    )
    outcomes = db.all(sql.report.summaries.disposition_counts(weight.table, start))
    summary = {
        row["step"]: row for row in db.records(sql.store.nodes.node_rows("steps", node, "position"))
    }
    columns = {s.name: (s.weight, s.respondents_only) for s in weight.steps} | {
        "final_weight": (state.weight, True)
    }
    columns |= {"parent": (state.link.column, False)} if state.link else {}
    measured = [row for row in summary.values() if row["units"]]
    for row in measured:
        quantiles = db.value(
            sql.report.summaries.weight_quantiles(weight.table, *columns[row["step"]])
        )
        row.update(
            zip(("p5", "p25", "p50", "p75", "p95"), quantiles, strict=True),
            mean=row["sum"] / row["units"],
        )
    coefficients = state.chain.replicates.coefficients
    return {
        "name": name,
        "stored": weight,
        "link": state.link,
        "branch": bool(state.link and state.link.same_units),
        "outcomes": outcomes,
        "rates": {
            title: response_rates({row[0]: row[at] for row in outcomes})
            for at, title in ((1, "Unweighted"), (2, "Weighted"))
        },
        "steps": [_step_facts(db, step) | summary[step.name] for step in weight.steps],
        "measured": measured,
        "bins": db.all(sql.report.summaries.weight_histogram(weight.table, state.weight, BINS)),
        "design": db.records(sql.store.nodes.node_rows("weights", node))[0]
        | {"stages": len(state.design.groups), "fraction": state.design.largest_fraction},
        "supplied": state.chain.replicates.kind == "supplied",
        "coefficients": (min(coefficients), max(coefficients)) if coefficients else None,
    }


def _step_facts(db: Database, step: StepRecord) -> Record:
    rows = db.records(sql.store.nodes.node_rows("classes", step.node, "class < 0, abs(class)"))
    classes = [row for row in rows if row["class"] > 0]
    # Classes of one or two units would be respondents' own rows under another name.
    personal = len(classes) > 10 and sum(row["units"] < 3 for row in classes) > len(classes) / 2
    shown = [] if personal else classes
    if len(shown) > MOST_ROWS:
        extreme = sorted(shown, key=lambda row: -abs((row["factor"] or 1) - 1))[:MOST_ROWS]
        shown = sorted(extreme, key=lambda row: row["class"])
    statements, kind = node_script(db, step.node), KINDS[step.kind]
    return {
        "classes": shown,
        "all_classes": classes,
        "personal": personal,
        "model": [row for row in rows if row["class"] < 0][:MOST_ROWS],
        "controlled": issubclass(kind, Controlled),
        "formula": kind.formula,
        "iterations": db.records(sql.store.nodes.node_rows("iterations", step.node, "iteration")),
        "checks": db.records(sql.store.nodes.node_rows("checks", step.node)),
        "sql": "" if personal else statements[:MOST_SQL],
        "sql_cut": personal or len(statements) > MOST_SQL,
    }


def estimate_facts(
    db: Database, name: str, spec: NamedEstimate, rows: list[Record], weight: StoredWeight
) -> Record:
    """A named estimate under the weights of each step. Only the last has its standard error."""
    state = weight.state
    columns = weight.traced
    shown = rows[:MOST_ROWS]
    for row in shown:
        row["path"] = {}
    for step, column in columns.items():
        plain = replace(
            state,
            weight=column,
            chain=Chain(),
            claims=Claims(),
            design=replace(state.design, problem=None),
        )
        survey = Survey(db, name, replace(weight, state=plain))
        try:
            found = estimate(survey, request_for(spec)).data
        except SurveyError:  # nobody in the domain had a weight yet
            found = []
        survey.work.drop_temporary()
        values = {
            (domain_text(spec.by, row), *row[-len(COLUMNS) :][:2]): row[-len(COLUMNS) :][2]
            for row in found
        }
        for row in shown:
            row["path"][step] = values.get((row["domain"], row["variable"], row["level"]))
    return {
        "name": name,
        "spec": spec,
        "weight": rows[0]["weight"],
        "steps": list(columns),
        "rows": shown,
        "total": len(rows),
        "flagged": sum(bool(row["flag"]) for row in rows),
    }


def attention(
    weights: list[Record], estimates: list[Record], notices: list[Record]
) -> list[tuple[str, str]]:
    """Where to look first: the run's own warnings, then what rules of thumb turn up."""
    found = [
        (".".join(filter(None, (n["name"], n["step"]))), without_examples(n["text"]))
        for n in notices
        if n["severity"] == "warning"
    ]
    for weight in weights:
        name, final = weight["name"], weight["measured"][-1]
        if final["deff"] > 2:
            found.append(
                (name, f"Unequal weights alone multiply variances by {final['deff']:.2f}.")
            )
        rate = weight["rates"]["Weighted"]["rr3"]
        if rate < 0.5 and not weight["branch"]:
            found.append(
                (
                    name,
                    f"The weighted response rate is {rate:.0%}, so the results lean heavily on "
                    "the adjustments.",
                )
            )
        for step in weight["steps"]:
            classes = (
                step["all_classes"]
                if step["controlled"] or step["kind"] in ("eligibility", "nonresponse")
                else []
            )
            thin = [row for row in classes if row["respondents"] < 20 and row["before"]]
            steep = [
                row["factor"]
                for row in classes
                if (row["factor"] or 0) > 2.5 and not step["controlled"]
            ]
            if thin:
                fewest = min(row["respondents"] for row in thin)
                found.append(
                    (
                        f"{name}.{step['step']}",
                        f"{len(thin):,} of {len(classes):,} classes rest on fewer than 20 units; "
                        f"the smallest on {fewest}.",
                    )
                )
            if steep:
                found.append(
                    (
                        f"{name}.{step['step']}",
                        f"{len(steep):,} of {len(classes):,} classes have a factor above 2.5; the "
                        f"largest is {max(steep):.2f}.",
                    )
                )
    found += [
        (e["name"], f"{e['flagged']:,} of {e['total']:,} estimates are flagged.")
        for e in estimates
        if e["flagged"]
    ]
    return found


def without_examples(text: str) -> str:
    """Notices name example units, which do not belong in a report."""
    return re.sub(r"(?s),? (such as|for example) .*", ".", text)
