"""Check every column and expression against the sources, before anything is computed."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from surveydb.analysis.plausible import versions_of
from surveydb.chain.classes import class_column
from surveydb.chain.stack import PartRows, stacked_rows
from surveydb.chain.stored import published_names
from surveydb.chain.units import (
    ROW_NUMBER,
    answer_columns,
    inherited_columns,
    row_number_column,
    stacked_tables,
)
from surveydb.controls.keys import Controlled, ControlsFrom, Referring, table_names
from surveydb.controls.reading import read_controls, spare_figures
from surveydb.design.supplied import supplied_names
from surveydb.driver.graph import Graph, Part
from surveydb.driver.models import described_model
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError, located
from surveydb.engine.expressions import Scope
from surveydb.engine.render import sql, subquery
from surveydb.engine.tables import Column, Table, find
from surveydb.recipe.spec import expressions
from surveydb.recipe.weights import Weight
from surveydb.steps import steps_of
from surveydb.tabulation.naming import asked, banner_variables


def _unsaid(warning: str) -> None:
    """The run itself will warn."""


class Validation:
    """Works out each part's columns in dependency order, on empty tables."""

    def __init__(self, db: Database, graph: Graph, sources: Mapping[str, Table]) -> None:
        self.db, self.graph, self.recipe = db, graph, graph.files.recipe
        self.sources = dict(sources)
        self.tables = dict(sources)
        self.published: dict[str, list[Column]] = {}
        self.shown: dict[str, list[Column]] = {}  # the same, before any is renamed
        self.after: dict[tuple[str, str | None], list[Column]] = {}  # by weight and step
        self.ids: dict[str, list[str]] = {}

    def run(self, parts: Iterable[Part]) -> None:
        for part in parts:
            with located(self.graph.place(part)):
                if part.kind != "source":
                    getattr(self, f"_{part.kind}")(part)
        for name, estimate in self.recipe.estimates.items():
            weight = estimate.weight or next(iter(self.recipe.weights))
            if weight in self.published:
                scope = self._scope(self.published[weight], f"the weight '{weight}'")
                for path, text in expressions(estimate):
                    with located(self.graph.files.place("estimates", name, *path)):
                        for version in versions_of(text) if estimate.plausible else [text]:
                            scope.resolve(version)
        for name, table in self.recipe.tables.items():
            weight = table.weight or next(iter(self.recipe.weights))
            if weight in self.published:
                scope = self._scope(self.published[weight], f"the weight '{weight}'")
                with located(self.graph.files.place("tables", name)):
                    groups = asked(table, scope.columns), banner_variables(table, scope.columns)
                    used = [text for group in groups for own in group.values() for text in own]
                    for text in filter(None, (*used, table.where)):
                        scope.resolve(text)

    def _scope(self, columns: list[Column], title: str) -> Scope:
        return Scope(self.db, subquery.engine.relations.empty_table(columns), columns, title)

    def _rows(self, table: Table) -> str:
        if table.name:
            return subquery.engine.tables.user_columns(table)
        return subquery.engine.relations.empty_table(table.columns)

    def _expressions(self, part: Part, scope: Scope, spec: Any, *path: str | int) -> None:
        for below, text in expressions(spec):
            with located(self.graph.place(part, *path, *below)):
                scope.resolve(text)

    def _columns(self, part: Part, scope: Scope, names: Iterable[str], *path: str | int) -> None:
        with located(self.graph.place(part, *path)):
            for name in names:
                scope.column(name)

    def _model(self, part: Part) -> None:
        model = self.graph.models[part.name]
        inputs = {
            ref: self.tables[ref].columns if ref in self.tables else self.published[ref]
            for ref in model.references
        }
        empty = {ref: (sql.engine.relations.empty_table(c), c) for ref, c in inputs.items()}
        described = described_model(self.db, model, empty, _unsaid)[1]
        self.tables[part.name] = Table("", described, 0, "model")

    def _frame(self, part: Part) -> None:
        from surveydb.sampling.frames import added_columns

        spec = self.recipe.frames[part.name]
        columns = self.tables[spec.from_].columns
        self._expressions(part, self._scope(columns, f"'{spec.from_}'"), spec)
        self.tables[part.name] = Table("", [*columns, *added_columns(spec, columns)], 0, "frame")

    def _sample(self, part: Part) -> None:
        from surveydb.sampling.columns import frame_columns, sample_columns

        spec = self.recipe.samples[part.name]
        frame, parent = self.tables[spec.from_], self.tables[spec.parent] if spec.parent else None
        scope = self._scope(frame_columns(frame, parent), f"'{spec.from_}'")
        self._columns(part, scope, spec.id, "id")
        if spec.parent:
            self._link(
                part,
                frame.columns,
                spec.from_,
                spec.parent_key,
                self.recipe.samples[spec.parent].id,
                "parent_key",
            )
        self._expressions(part, scope, spec)
        self.tables[part.name] = Table("", sample_columns(spec, frame, parent), 0, "sample")

    def _link(
        self,
        part: Part,
        columns: list[Column],
        title: str,
        key: list[str],
        ids: list[str],
        *path: str,
    ) -> None:
        self._columns(part, self._scope(columns, f"'{title}'"), key or ids, *path)
        if len(key or ids) != len(ids):
            raise SurveyError(
                f"The id has {len(ids)} columns, and so must the key that holds it.",
                self.graph.place(part, *path),
            )

    def _weight(self, part: Part) -> None:
        spec = self.recipe.weights[part.name]
        above = self.after[spec.parent.weight, spec.parent.step] if spec.parent else []
        columns = self._input(part, spec, above) if spec.from_ else list(above)
        if spec.from_:
            self.ids[part.name] = spec.id or [ROW_NUMBER]
        elif spec.parent:
            self.ids[part.name] = self.ids[spec.parent.weight]
        else:
            columns = self._stack(part, spec)
        title = " and ".join(f"'{name}'" for name in (*spec.from_, spec.responses) if name) or (
            "the stack" if spec.stack else "the parent weight"
        )
        for key in ("where", "design", "disposition", "replicates"):
            self._expressions(part, self._scope(columns, title), getattr(spec, key), key)
        if spec.replicates and spec.replicates.columns:
            with located(self.graph.place(part, "replicates", "columns")):
                supplied_names(spec.replicates, columns)
        private: list[Column] = []
        for name, kind, step, at in steps_of(spec):
            scope = self._scope(columns, title)
            with located(self.graph.place(part, "steps", at, kind)):
                if name.lower() in ("disposition", "parent", "final_weight"):
                    raise SurveyError(f"A step cannot be named '{name}'.")
                self._expressions(part, scope, step, "steps", at, kind)
                if isinstance(step, Referring):
                    self._controls(part, step.controlled, scope)
                columns = [*columns, *inherited_columns(columns, step.check(scope))]
            if step.offers_classes:
                private.append(Column(class_column(name), "INTEGER"))
                columns = [*columns, private[-1]]
            self.after[part.name, name] = columns
        self.after[part.name, None] = columns
        shown = self.shown[part.name] = [column for column in columns if column not in private]
        renamed = [replace(c, name=n) for c, n in zip(shown, published_names(shown), strict=True)]
        self.published[part.name] = [*renamed, Column("final_weight", "DOUBLE")]

    def _stack(self, part: Part, spec: Weight) -> list[Column]:
        parts = {}
        for name in spec.stack:
            columns = self.shown[name]
            rows = subquery.engine.relations.empty_table([Column("_row", "BIGINT"), *columns])
            parts[name] = PartRows(
                rows, columns, [c for n in self.ids[name] if (c := find(columns, n))]
            )
        _, columns, ids = stacked_rows(self.db, parts, _unsaid)
        self.ids[part.name] = [column.name for column in ids]
        return columns

    def _input(self, part: Part, spec: Weight, above: list[Column]) -> list[Column]:
        tables = {name: self.tables[name] for name in spec.from_}
        columns = list(tables[spec.from_[0]].columns)
        if len(tables) > 1:
            # The values decide how tables are stacked. Only those of sources are known yet.
            known = {name: (self._rows(table), table.columns) for name, table in tables.items()}
            columns = stacked_tables(self.db, known, _unsaid)[1]
        if not spec.id:
            columns.append(row_number_column(columns))
        self._columns(part, self._scope(columns, f"'{spec.from_[0]}'"), spec.id, "id")
        if spec.responses:
            answers = self.tables[spec.responses].columns
            self._columns(part, self._scope(answers, f"'{spec.responses}'"), spec.id, "id")
            columns += [
                replace(c, name=n)
                for n, c in answer_columns(columns, answers, spec.id, spec.responses).items()
            ]
        if spec.parent and (links := spec.parent.links):
            title = links.table or spec.parent.weight
            listed = self.tables[links.table].columns if links.table else above
            self._link(part, listed, title, spec.parent.key, self.ids[spec.parent.weight], "parent")
            self._link(part, listed, title, links.to, spec.id, "parent", "links")
            return columns
        if spec.parent:
            self._link(
                part,
                columns,
                spec.from_[0],
                spec.parent.key,
                self.ids[spec.parent.weight],
                "parent",
            )
        return columns + inherited_columns(columns, above)

    def _controls(self, part: Part, spec: Controlled, scope: Scope) -> None:
        if spec.controls_from:
            self._origin(part, spec.controls_from, list(spec.by), scope)
        # Which variable a two-way table crosses shows only in the data.
        elif all(
            name in self.sources and not spare_figures(self.sources[name], spec, scope)
            for name in table_names(spec.controls)
        ):
            controls = read_controls(scope, spec, self.sources, _unsaid)
            used = dict.fromkeys(name for c in controls for name in (*c.variables, c.number))
            for text in filter(None, used):
                scope.resolve(text)

    def _origin(self, part: Part, origin: ControlsFrom, by: list[str], scope: Scope) -> None:
        columns = (
            self.tables[origin.table].columns
            if origin.table
            else self.after[str(origin.weight), origin.step]
        )
        there = self._scope(columns, f"'{origin.table or origin.weight}'")
        for text in (*by, *(name for margin in origin.margins for name in margin), *origin.totals):
            scope.resolve(text)
            there.resolve(text)
        for text in filter(None, (origin.where, origin.sum)):
            there.resolve(text)
