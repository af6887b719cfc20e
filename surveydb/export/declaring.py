"""Declare an exported design to R, Stata, SAS and SPSS, and say what each cannot carry over."""

import json
import re
import textwrap
from dataclasses import dataclass, field
from pathlib import Path

from surveydb.chain.stored import OpenWeight
from surveydb.engine.errors import listing
from surveydb.engine.library import sandbox
from surveydb.engine.render import sql
from surveydb.engine.tables import Column
from surveydb.store.runs import Run

DECLARATIONS = ("R", "do", "sas", "sps")
_KEEP_THE_SIGN = {
    "base",
    "eligibility",
    "nonresponse",
    "poststratify",
    "rake",
    "trim",
    "normalize",
    "impute",
    "assert",
}


@dataclass
class Layout:
    """What the declarations need to know of the file."""

    file: str
    format: str
    coefficients: list[float]
    df: int
    single_psu: str
    stages: list[list[str]] = field(default_factory=list)  # stratum, unit and fraction columns
    corrected: bool = False  # whether any sampling fraction is above 0
    census: bool = False
    placeholders: bool = False
    text_columns: list[str] = field(default_factory=list)
    levels: dict[str, list[str]] = field(default_factory=dict)  # of columns that order them
    notes: list[str] = field(default_factory=list)


def design_notes(survey: OpenWeight, replicated: bool, placeholders: bool) -> list[str]:
    if replicated:
        return []
    state = survey.state
    notes = {
        "Linearisation after calibration does not carry over, nor that after any other adjustment: "
        "the declarations treat the weights as fixed, so their standard errors differ from "
        "surveydb's and are usually larger. Replicates do carry over.": state.all_adjustments,
        "Rows with is_respondent = 0 have no weight. They stand for sampling units without "
        "respondents, which the design needs.": placeholders,
        "The declarations approximate the later stages and multiple hits by the first stage alone, "
        "so their standard errors are usually larger than surveydb's.": not state.design.nested
        or state.design.loadings,
        "The declarations put a unit that has links from several PSUs in one of them, so their "
        "standard errors differ from surveydb's. Replicates do carry over.": state.design.spread,
        "The declarations take a random sample size as fixed, so their standard errors of totals "
        "can be too small.": state.design.open,
        "The supplied replicates are left out, so the declarations may not describe the real "
        "design.": state.chain.replicates.kind == "supplied",
        "R survey before 4.2 centres a stratum of one PSU at 0, so its errors of totals will "
        "differ.": survey.design.single_psu == "centre",
        f"{survey.design.problem}": survey.design.problem,
    }
    return [note for note, applies in notes.items() if applies]


def program_limits(
    survey: OpenWeight, layout: Layout, query: str, columns: list[Column]
) -> dict[str, list[str]]:
    """By declaration: where that program will differ from surveydb on this file."""
    state, replicated = survey.state, bool(layout.coefficients)
    signed = (
        state.link
        or state.chain.replicates.kind == "supplied"
        or any(step.kind not in _KEEP_THE_SIGN for step in survey.weight.steps)
    )
    negative, negative_replicates = (
        survey.db.one(sql.export.design.negative_weights(query, replicated)) if signed else (0, 0)
    )
    single = layout.single_psu in ("centre", "average")
    labelled = any(column.value_labels for column in columns)
    unlabelled = (
        labelled and layout.format not in ("spss", "stata"),
        "This format gives it no value labels. Export to .sav or .dta, or with --labels.",
    )
    odd = [c.name for c in columns if not re.fullmatch(r"[A-Za-z_]\w{0,31}", c.name, re.ASCII)]
    found = {
        "R": [unlabelled],
        "do": [
            unlabelled,
            (
                negative or negative_replicates,
                "Stata refuses negative weights, which this file has.",
            ),
            (
                layout.format == "spss"
                and any(c.missing_codes or c.missing_ranges for c in columns),
                "Stata does not keep the numbers of user-missing codes.",
            ),
        ],
        "sas": [
            unlabelled,
            (
                single and not replicated,
                "SAS gives a stratum with a single PSU no variance, so single_psu does not carry "
                "over and its standard errors can be smaller.",
            ),
            (negative, "SAS leaves out the rows with negative weights, so its estimates differ."),
            (negative_replicates, "SAS refuses negative replicate weights, which this file has."),
            (odd, f"SAS may rename these columns: {listing(odd)}."),
        ],
        "sps": [
            unlabelled,
            (
                single,
                "SPSS gives a stratum with a single PSU no variance, so single_psu does not carry "
                "over and its standard errors can be smaller.",
            ),
            (negative, "SPSS leaves out the rows with negative weights, so its estimates differ."),
            (len(layout.stages) > 3, "SPSS uses the first three stages only."),
            (
                replicated and state.bare,
                "The design is known only by its replicates, so this plan treats the rows as a "
                "simple random sample. Do not use its standard errors.",
            ),
        ],
    }
    return {suffix: [note for applies, note in notes if applies] for suffix, notes in found.items()}


def declaration(suffix: str, layout: Layout, limits: list[str], run: Run, weight: str) -> str:
    template = (Path(__file__).parent / "declarations" / f"{suffix}.jinja").read_text("utf-8")
    jinja = sandbox({})
    jinja.filters.update(
        r_text=lambda text: json.dumps(text, ensure_ascii=False),
        quoted=lambda text: "'" + " ".join(text.splitlines()).replace("'", "''") + "'",
    )
    jinja.filters["stata_text"] = lambda text: (
        '"'
        + " ".join(text.splitlines()).replace("$", "\\$").replace("`", "\\`").replace('"', "")
        + '"'
    )
    jinja.filters["numbers"] = lambda values, joint: "\n  ".join(
        textwrap.wrap(joint.join(map(repr, values)), 90)
    )
    remarks = [
        f"The weight {weight} of run {run.run}, written by surveydb {run.tool_version}.",
        *layout.notes,
        *limits,
    ]
    # Comments hold names from the data, which must not be able to end them.
    lines = [
        "".join(c if c.isalnum() or c in " .,:=_-()" else " " for c in line)
        for text in remarks
        for line in textwrap.wrap(text, 90)
    ]
    return jinja.from_string(template).render(vars(layout), remarks=lines) + "\n"
