"""`release`: a database of its own, with only the respondents, their weights and some columns.

It is a store with one run, so whatever reads a project's database reads it. Rows reach it through
files, and nothing that is left out ever passes through it.
"""

import json
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

from surveydb.analysis.survey import OpenSurvey
from surveydb.chain.layers import Chain, Layer
from surveydb.chain.model import Block, Calibration, Claims, State, StoredWeight, Units
from surveydb.chain.stored import published_names, with_replicates
from surveydb.design.model import SIGNATURE, Doubt, Replicates
from surveydb.driver.comments import on_records
from surveydb.driver.finish import finish
from surveydb.driver.publishing import complete, install_macros
from surveydb.engine.connecting import connect
from surveydb.engine.database import Database, Resources
from surveydb.engine.render import sql
from surveydb.engine.serial import text_digest
from surveydb.engine.syntax import aliased, cast, nested, select_all
from surveydb.engine.tables import Column, Table
from surveydb.export.choices import Choices, published_ids
from surveydb.export.exact import read_exactly, write_exactly
from surveydb.store.nodes import Nodes, Stage
from surveydb.store.opening import block_size, install, now
from surveydb.store.origins import earlier_files, files_of, inputs_under
from surveydb.store.runs import Run
from surveydb.store.work import Work

_UNCALIBRATED = "se may be too large: the release lacks the calibration"


def release(
    surveys: Sequence[OpenSurvey],
    nodes: Sequence[int],
    run: Run,
    path: Path,
    choices: Choices,
    resources: Resources,
) -> None:
    source = surveys[0].db
    choices.require_columns(surveys)
    cells = sum(s.state.units.input.rows * (s.chain.width + 10) for s in surveys)
    with (
        tempfile.TemporaryDirectory(dir=source.spill_folder) as scratch,
        connect(path, write=True, resources=resources, block_size=block_size(8 * cells)) as db,
    ):
        install(db)
        install_macros(db)
        facts = run.started_at, None, "running", run.message, run.tag, run.tool_version
        row = run.run, *facts, run.duckdb_version, None, None, _without_settings(run.defaults)
        db.execute(sql.engine.relations.insert_rows("_store.runs", [row]))
        made, copier = Nodes(db, run.run), _Copier(source, Path(scratch))
        inputs = inputs_under(source, run.run, nodes)
        for node, title in {one["node"]: one["source"] for one in inputs}.items():
            rows = [(o["path"], None, o["sha256"], None, None) for o in inputs if o["node"] == node]
            made.build(Stage("source", title), int, partial(_recorded, rows=rows), {"of": node}, {})
        for survey in surveys:
            make = _Released(survey, run.run, choices, copier).stored
            made.build(Stage("weight", survey.name), StoredWeight, make, {"of": survey.name}, {})
        texts = files_of(source, run.run) | earlier_files(
            source, run.run, [s.name for s in surveys]
        )
        files = {file: text_digest(text) for file, text in texts.items()}
        db.execute(
            sql.driver.release.release_facts(run.run, now(), choices.mask, choices.shuffle, files)
        )
        on_records(db)
        complete(db, run.run, "built", None, True)
        db.execute(sql.store.runs.update_run(run.run, {"finished_at": run.finished_at}))


def _without_settings(defaults: str) -> str:
    """They are for the machine that made the run."""
    return json.dumps(json.loads(defaults) | {"settings": None})


def _recorded(work: Work, rows: Sequence[Sequence[object]]) -> int:
    work.db.log = None
    work.record("inputs", rows)
    return len(rows)


class _Copier:
    def __init__(self, source: Database, scratch: Path) -> None:
        self.source, self.scratch = source, scratch
        self._numbers = count()
        self._tables: dict[str, str] = {}

    def rows(self, query: str) -> str:
        """A query that gives the same rows in another database."""
        file = self.scratch / f"{next(self._numbers)}.parquet"
        return read_exactly(file, write_exactly(self.source, query, file))

    def table(self, work: Work, what: str, query: str) -> str:
        """Linked weights go on sharing what they shared."""
        if query not in self._tables:
            self._tables[query] = work.store(what, self.rows(query))
        return self._tables[query]


class _Released:
    def __init__(self, survey: OpenSurvey, run: int, choices: Choices, copier: _Copier) -> None:
        self.survey, self.state, self.choices, self.copier = survey, survey.state, choices, copier
        self.values = choices.values(survey, run)
        self.count = survey.chain.replicates.count
        self.order = choices.replicate_order(self.count)

    def stored(self, work: Work) -> StoredWeight:
        work.db.log = None
        state, choices = self.state, self.choices
        claims, needed = self._claims(work)
        hidden = {column: f"units.{column}" for column in ("_disposition", *needed)}
        places = {
            c: choices.place(c[1:], f"units.{c}") if c[1] in "gu" else f"units.{c}"
            for c in self.survey.place
        }
        hidden |= places
        if self.survey.bare and SIGNATURE in state.units.kept:
            hidden[SIGNATURE] = sql.driver.release.psu_number(f"units.{SIGNATURE}")
        weight = "_r0" if self.count else state.weight
        hidden[weight] = "units.final_weight"
        units = self._units(work, hidden)
        groups = [
            self.copier.table(
                work,
                "strata",
                sql.driver.release.nameless_strata(t, choices.place(f"g{at}", '"group"')),
            )
            for at, t in enumerate(state.design.groups, 1)
        ]
        design = replace(
            state.design,
            groups=groups,
            spread=state.design.spread
            and self.copier.table(
                work, "places", sql.driver.release.nameless_places(state.design.spread, places)
            ),
            units=None,
            names=[],
            nameless=not self.survey.bare,
            drawn=self.survey.psus_tell,
            problem=self._problem(),
        )
        chain = Chain(self._replicates()) if self.count else Chain(layers=[Layer.of_column(weight)])
        made = State(units, chain, design, weight=weight, claims=claims)
        stored = finish(work, made, [], {}, partial=False)
        work.notices.clear()
        columns = units.input.columns
        work.record(
            "columns",
            [
                (at, c.name, c.type, c.label, c.missing_codes, c.problem)
                for at, c in enumerate(columns, 1)
            ],
        )
        work.record("labels", [(c.name, *pair) for c in columns for pair in c.value_labels.items()])
        return stored

    def _units(self, work: Work, hidden: dict[str, str]) -> Units:
        survey = self.survey
        names = published_names(
            (column for column, _ in self.values), r"variance_(stratum|psu)|rep_\d+"
        )
        columns = [
            replace(column, name=title, words=[], twin=column.twin and text_digest(column.twin)[:8])
            for (column, _), title in zip(self.values, names, strict=True)
        ]
        values = [value for _, value in self.values]
        if not survey.bare:
            columns += [Column("variance_stratum", "BIGINT"), Column("variance_psu", "BIGINT")]
            values += [cast(nested(hidden[column]), "bigint") for column in ("_g1", "_u1")]
        selected = [
            *(aliased(value, f"_e{at}") for at, value in enumerate(values, 1)),
            *(aliased(value, title) for title, value in hidden.items()),
            aliased(self.choices.row_order(survey), "_e0"),
        ]
        rows = with_replicates(sql.chain.views.respondent_rows(survey.units), self.state, selected)
        rows = self.copier.rows(sql.driver.release.renumbered_rows(rows, "_e0"))
        shown = {column.stored_as: f"_e{at}" for at, column in enumerate(columns, 1)}
        table = work.store("rows", sql.engine.stacking.selected_columns(nested(rows), shown))
        ids = columns[: len(published_ids(survey))]
        kept = {title: title for title in ("_row", *hidden)}
        kept |= {f"_r{new}": f"rep_{old}" for new, old in enumerate(self.order, 1)}
        view = {key.name: f"_e{at}" for at, key in enumerate(ids, 1)} | kept
        return Units(
            Table(table, columns, work.db.count(table), "release"),
            ids,
            work.db.create(
                "or replace temp view",
                work.name("units"),
                sql.engine.stacking.selected_columns(nested(rows), view),
            ),
            hidden=list(kept)[1:],
        )

    def _replicates(self) -> Replicates:
        own = self.survey.chain.replicates
        coefficients = [own.coefficients[number - 1] for number in self.order]
        fitted = own.made or bool(self.state.claims.calibrations)
        made = Replicates(own.method, "supplied", "", coefficients, self.state.df, True)
        return replace(made, fitted=fitted or own.fitted, followed=own.followed)

    def _problem(self) -> str | None:
        if self.state.design.problem:  # its words name strata
            return "The design has a stratum of one PSU, so its variances cannot be linearised."
        if self.count and self.state.claims.calibrations:
            return "This release has the calibration only in its replicates. Use those."
        return None

    def _claims(self, work: Work) -> tuple[Claims, list[str]]:
        """Linearisation needs the respondents' calibration cells, which go as bare numbers."""
        own = self.state.claims
        bare = Claims(doubts=own.doubts, borrowed=own.borrowed)
        if self.count:
            return bare, []
        if not all(map(self._can_go, own.calibrations)):
            self.survey.warn(
                f"'{self.survey.name}' was calibrated on nonrespondents too, or to the total of a "
                "column that is left out. Its release takes the weights as fixed, and flags its "
                "standard errors. With `replicates` they would stay the same."
            )
            errors = any(calibration.errors for calibration in own.calibrations)
            flag = _UNCALIBRATED.replace("too large", "wrong") if errors else _UNCALIBRATED
            return bare.doubting(Doubt(flag, "linearised")), []

        def copied(block: Block) -> Block:
            return replace(block, table=self.copier.table(work, "cells", select_all(block.table)))

        calibrations = [
            replace(
                c,
                terms=replace(c.terms, blocks=list(map(copied, c.terms.blocks))),
                groups=c.groups and copied(c.groups),
                errors=c.errors and self.copier.table(work, "errors", select_all(c.errors)),
            )
            for c in own.calibrations
        ]
        used = (
            column
            for c in calibrations
            for column in (*c.terms.columns, c.terms.quantity, c.before, c.after)
        )
        return replace(bare, calibrations=calibrations), [
            c for c in used if c in self.state.units.kept
        ]

    def _can_go(self, calibration: Calibration) -> bool:
        db, units, terms = self.survey.db, self.survey.units, calibration.terms
        if db.value(sql.driver.release.others_count(units, terms.columns)):
            return False
        chosen = [
            value for column, value in self.values if column.numeric or column.type == "BOOLEAN"
        ]
        return all(
            db.value(sql.driver.release.repeats_a_column(units, number, chosen))
            for number in filter(None, (*terms.numbers, terms.quantity))
        )
