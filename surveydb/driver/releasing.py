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

from surveydb.analysis.linearisation import Adjustments
from surveydb.analysis.survey import OpenSurvey
from surveydb.chain.layers import Chain, Layer
from surveydb.chain.model import Adjustment, Claims, Linearisation, State, StoredWeight, Units
from surveydb.chain.stored import published_names, with_replicates
from surveydb.design.model import Replicates
from surveydb.design.variance import source
from surveydb.driver.comments import on_records
from surveydb.driver.finish import finish
from surveydb.driver.publishing import complete, install_macros
from surveydb.engine.columns import SIGNATURE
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

_LETTERS = {'"group"': "g", "unit": "u"}


def release(
    surveys: Sequence[OpenSurvey],
    nodes: Sequence[int],
    run: Run,
    path: Path,
    choices: Choices,
    resources: Resources,
) -> None:
    project = surveys[0].db
    choices.require_columns(surveys)
    cells = sum(s.state.units.input.rows * (s.chain.width + 10) for s in surveys)
    with (
        tempfile.TemporaryDirectory(dir=project.spill_folder) as scratch,
        connect(path, write=True, resources=resources, block_size=block_size(8 * cells)) as db,
    ):
        install(db)
        install_macros(db)
        facts = run.started_at, None, "running", run.message, run.tag, run.tool_version
        row = run.run, *facts, run.duckdb_version, None, None, _without_settings(run.defaults)
        db.execute(sql.engine.relations.insert_rows("_store.runs", [row]))
        made, copier = Nodes(db, run.run), _Copier(project, Path(scratch))
        inputs = inputs_under(project, run.run, nodes)
        for node, title in {one["node"]: one["source"] for one in inputs}.items():
            rows = [(o["path"], None, o["sha256"], None, None) for o in inputs if o["node"] == node]
            made.build(Stage("source", title), int, partial(_recorded, rows=rows), {"of": node}, {})
        for survey in surveys:
            make = _Released(survey, run.run, choices, copier).stored
            made.build(Stage("weight", survey.name), StoredWeight, make, {"of": survey.name}, {})
        texts = files_of(project, run.run) | earlier_files(
            project, run.run, [s.name for s in surveys]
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
        hidden = {"_disposition": "units._disposition"}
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
            part_strata=state.design.part_strata
            and self._copied(work, "parts", select_all(state.design.part_strata), ['"group"']),
            units=None,
            names=[],
            nameless=not self.survey.bare,
            drawn=self.survey.psus_tell,
            problem=self._problem(),
        )
        chain = Chain(self._replicates()) if self.count else Chain(layers=[Layer.of_column(weight)])
        made = State(units, chain, design, weight=weight, claims=self._claims(work))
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
        made = Replicates(own.method, "supplied", "", coefficients, self.state.df, True)
        return replace(
            made,
            fitted=own.made or own.fitted or self.state.calibrated,
            followed=own.followed,
            part_df=own.part_df,
            parts=[own.parts[number - 1] for number in self.order] if own.parts else [],
        )

    def _problem(self) -> str | None:
        if self.state.design.problem:  # its words name strata
            return "The design has a stratum of one PSU, so its variances cannot be linearised."
        if self.count and any(own.meets_controls for own in self.state.claims.adjustments):
            return "This release has the calibration only in its replicates. Use those."
        return None

    def _claims(self, work: Work) -> Claims:
        """Linearisation needs the steps' cells and their sums by PSU, which go as bare numbers."""
        survey, own = self.survey, self.state.claims
        claims = Claims(sources=own.sources, borrowed=own.borrowed)
        if self._problem() or survey.bare:
            return claims
        if own.released:
            return replace(claims, released=self._relations(work, own.released))
        lacking: list[Adjustment] = []

        def followed(table: str, adjustment: Adjustment) -> bool:
            if self.count or not self._can_go(table, adjustment):
                lacking.append(adjustment)
                return False
            return True

        adjustments = Adjustments(survey.weight.table, self.state, followed)
        found = adjustments.relations
        if found.size:
            slopes = survey.work.store("released projection", adjustments.projection(survey.db))
            found = replace(found, projection=slopes)
        if lacking:
            borrows = any(one.errors or one.origin for one in lacking)
            what = "errors" if borrows else "adjustments"
            claims = claims.adding(source(f"{what} that a release lacks"))
        if lacking and not self.count:
            survey.warn(
                f"A step of '{survey.name}' uses numbers that the release leaves out: those of "
                "nonrespondents, or of a column that is not chosen. The release takes that step's "
                "factors as fixed, and flags its standard errors. With `replicates` they would "
                "stay the same."
            )
        return replace(claims, released=self._relations(work, found))

    def _can_go(self, table: str, adjustment: Adjustment) -> bool:
        """Whether the step's numbers are those of the respondents, in a column that is released."""
        survey, terms = self.survey, adjustment.terms
        assert terms
        if not (numbers := list(filter(None, (*terms.numbers, terms.quantity)))):
            return True
        if adjustment.origin or survey.db.value(sql.driver.release.others_count(table, numbers)):
            return False
        chosen = [
            value for column, value in self.values if column.numeric or column.type == "BOOLEAN"
        ]
        rows = sql.driver.release.numbers_by_row(table, numbers)
        for ancestor in self.state.claims.ancestors:
            if (ancestor.table, ancestor.way) == (table, "part"):
                rows = sql.driver.release.numbers_by_row(table, numbers, ancestor.first_row)
                break
        else:
            if table != survey.weight.table:
                return False
        query = sql.driver.release.repeat_columns(survey.units, rows, len(numbers), chosen)
        return bool(survey.db.value(query))

    def _relations(self, work: Work, found: Linearisation) -> Linearisation:
        order = self.choices.row_order(self.survey)

        def by_row(what: str, query: str | None, places: list[str]) -> str | None:
            rows = query and sql.driver.release.with_new_rows(query, self.survey.units, order)
            return rows and select_all(self._copied(work, what, rows, places))

        return Linearisation(
            found.size,
            by_row("moments", found.moments, []),
            found.totals
            and select_all(self._copied(work, "totals", found.totals, ['"group"', "unit"])),
            by_row("responders", found.responders, ["unit"]),
            found.projection and self._copied(work, "slopes", select_all(found.projection), []),
        )

    def _copied(self, work: Work, what: str, query: str, places: list[str]) -> str:
        """A table of it in the release, with the new numbers of strata or units in `places`."""
        stages = range(1, len(self.state.design.groups) + 1)
        numbers = {
            column: [self.choices.place(f"{_LETTERS[column]}{at}", column) for at in (0, *stages)]
            for column in places
        }
        return self.copier.table(work, what, sql.driver.release.with_new_places(query, numbers))
