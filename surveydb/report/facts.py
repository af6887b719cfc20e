"""Gather what the report says of a run. Only summaries leave the database."""

from collections.abc import Mapping
from dataclasses import replace

from surveydb.audit.show import node_script, without_constants
from surveydb.chain.model import StepRecord, StoredWeight
from surveydb.chain.promises import totals_and_targets
from surveydb.chain.step import Step
from surveydb.chain.terms import full_sample_totals
from surveydb.controls.keys import Controlled
from surveydb.engine.database import Database
from surveydb.engine.render import sql
from surveydb.fitting.equations import MISSED
from surveydb.recipe.spec import expressions
from surveydb.recipe.weights import Weight
from surveydb.report.classes import in_columns
from surveydb.report.disclosure import WITHHELD, Guard
from surveydb.report.estimates import MOST_ROWS, Record
from surveydb.steps import KINDS, steps_of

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


def weight_facts(
    db: Database, name: str, node: int, weight: StoredWeight, spec: Weight, guard: Guard
) -> Record:
    state, keys = weight.state, {placed.name: placed.step for placed in steps_of(spec)}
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
    stages = [row for row in summary.values() if row["units"]]
    # Each end of a range needs units of its own.
    measured = [row for row in stages if row["units"] >= 2 * guard.least - 1]
    for row in measured:
        low, high, quantiles = db.one(
            sql.report.summaries.weight_quantiles(weight.table, *columns[row["step"]], guard.least)
        )
        inside = [min(max(value, low), high) for value in quantiles]
        row.update(zip(("p5", "p25", "p50", "p75", "p95"), inside, strict=True))
        row.update(min=low, max=high, mean=row["sum"] / row["units"])
    bins = []
    if stages[-1] in measured:
        ends = stages[-1]["min"], stages[-1]["max"]
        bins = db.all(
            sql.report.summaries.weight_histogram(weight.table, state.weight, BINS, *ends)
        )
    coefficients = state.chain.replicates.coefficients
    return {
        "name": name,
        "stored": weight,
        "spec": spec,
        "start": start,
        "link": state.link,
        "branch": bool(state.link and state.link.same_units),
        "outcomes": outcomes,
        "rates": {
            title: response_rates({row[0]: row[at] for row in outcomes})
            for at, title in ((1, "Unweighted"), (2, "Weighted"))
        },
        "steps": [
            _step_facts(db, weight, step, keys[step.name], summary[step.name], guard)
            for step in weight.steps
        ],
        "measured": measured,
        "bins": guard.merged_bins(bins),
        "deff": stages[-1]["deff"],
        "precision": _precision(stages[-1]["units"], stages[-1]["deff"]) if bins else None,
        "design": db.records(sql.store.nodes.node_rows("weights", node))[0]
        | {"stages": len(state.design.groups), "fraction": state.design.largest_fraction},
        "sources": state.claims.sources,
        "supplied": state.chain.replicates.kind == "supplied" and not state.design.shared,
        "coefficients": (min(coefficients), max(coefficients)) if coefficients else None,
    }


def _precision(respondents: int, deff: float) -> Record:
    """Kish's, from the spread of the weights alone. The margin is that of a share of a half."""
    effective = respondents / deff
    return {"n": respondents, "effective": effective, "margin": 1.96 * (0.25 / effective) ** 0.5}


def _with_controls(db: Database, weight: StoredWeight, step: str, classes: list[Record]) -> None:
    """Give each class that has a control its `target`, and what the final weight makes of it."""
    promise = next((p for p in weight.state.claims.promises if p.step == step and p.terms), None)
    if not promise:
        return
    found = totals_and_targets(db, weight.table, weight.state.weight, promise, promise.targets)
    for row, target, (total, control, miss) in zip(classes, promise.targets, found, strict=True):
        if row["detail"] != "uncontrolled":
            row |= {"target": target, "final": total, "control": control, "miss": miss}


def _contributors(db: Database, weight: StoredWeight, step: str) -> dict[int, float]:
    """For each control of a number or a quantity, how many units have a part in it."""
    promise = next((p for p in weight.state.claims.promises if p.step == step), None)
    terms = promise and promise.terms
    if not (promise and terms and (terms.numbers or terms.quantity)):
        return {}
    counted = sql.report.disclosure.counting_weight
    quantity = terms.quantity and counted(terms.quantity)
    terms = replace(terms, numbers=list(map(counted, terms.numbers)), quantity=quantity)
    return dict(enumerate(full_sample_totals(db, weight.table, terms, counted(promise.weight)), 1))


def _step_facts(
    db: Database, weight: StoredWeight, step: StepRecord, keys: Step, summary: Record, guard: Guard
) -> Record:
    rows = db.records(sql.store.nodes.node_rows("classes", step.node, "class < 0, abs(class)"))
    classes = [row for row in rows if row["class"] > 0]
    behind = _contributors(db, weight, step.name)
    _with_controls(db, weight, step.name, classes)
    allowed = [
        row
        for row in classes
        if not (guard.thin(row["units"]) or guard.thin(behind.get(row["class"])))
    ]
    extreme = sorted(allowed, key=lambda row: -abs((row["factor"] or 1) - 1))[:MOST_ROWS]
    shown = sorted(extreme, key=lambda row: row["class"])
    model = [row for row in rows if row["class"] < 0][:MOST_ROWS]
    controls = [row for row in classes if "miss" in row]
    missed = [row for row in allowed if abs(row.get("miss", 0)) > MISSED]
    missed = sorted(missed, key=lambda row: -abs(row["miss"]))[:MOST_ROWS]
    names = {text for row in classes for text in (row["margin"] or "").split(" x ") if text}
    names |= {text for _, text in expressions(keys)}
    statements, kind = without_constants(node_script(db, step.node)), KINDS[step.kind]
    script = statements[:MOST_SQL]
    script = script.rpartition("\n")[0] if script != statements else script
    named = list({row["class"]: row for row in (*shown, *model, *missed)}.values())
    texts = [row[key] for row in named for key in ("definition", "detail")]
    safe = guard.masked([*texts, summary["description"], script])
    for row in named:
        row |= {key: safe[row[key]] for key in ("definition", "detail")}
    return summary | {
        "description": safe[summary["description"]],
        "classes": shown,
        "in_columns": in_columns(shown, names),
        "variables": names,
        "controls": len(controls),
        "misses": sum(abs(row["miss"]) > MISSED for row in controls),
        "missed": missed,
        "allowed": len(allowed),
        "all_classes": classes,
        "factors": [row["factor"] or 0 for row in allowed],
        "model": [row for row in model if WITHHELD not in row["definition"]],
        "controlled": issubclass(kind, Controlled),
        "formula": kind.formula,
        "iterations": db.records(sql.store.nodes.node_rows("iterations", step.node, "iteration")),
        "checks": [] if controls else db.records(sql.store.nodes.node_rows("checks", step.node)),
        "sql": safe[script],
    }


def attention(
    weights: list[Record], estimates: list[Record], notices: list[Record]
) -> list[tuple[str, str]]:
    """Where to look first: the run's own warnings, then what rules of thumb turn up."""
    found = [
        (".".join(filter(None, (n["name"], n["step"]))), n["text"])
        for n in notices
        if n["severity"] == "warning"
    ]
    for weight in weights:
        name = weight["name"]
        found += [(name, remark) for remark in weight["remarks"]]
        if weight["deff"] > 2:
            found.append(
                (name, f"Unequal weights alone multiply variances by {weight['deff']:.2f}.")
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
            classes = [row for row in classes if row["detail"] != "uncontrolled"]
            thin = [row for row in classes if row["respondents"] < 20 and row["before"]]
            steep = [f for f in step["factors"] if f > 2.5 and classes and not step["controlled"]]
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
