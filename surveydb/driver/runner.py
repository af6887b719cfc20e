"""Carry out a run: build what is selected, keep the rest, and record the outcome."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from surveydb.chain.context import Surroundings
from surveydb.chain.model import StoredWeight
from surveydb.chain.stored import published_columns
from surveydb.driver.graph import Graph, Part
from surveydb.driver.models import build_model
from surveydb.driver.publishing import complete, install_macros
from surveydb.driver.reach import Reach
from surveydb.driver.validate import Validation
from surveydb.driver.weights import WeightBuilder
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError, listing, located, nearest, unknown
from surveydb.engine.render import sql
from surveydb.engine.serial import to_json
from surveydb.engine.syntax import select_all
from surveydb.engine.tables import Table
from surveydb.recipe.model import Flags
from surveydb.recipe.sources import Source
from surveydb.recipe.spec import meaning
from surveydb.sources.inputs import open_inputs
from surveydb.sources.read import read_otherwise, read_source
from surveydb.store import runs
from surveydb.store.nodes import Built, Nodes, Stage, load
from surveydb.store.origins import inputs_under, kept_reason, recipe_run


@dataclass
class Options:
    select: Sequence[str] = ()
    until: str | None = None
    publish: bool = True
    full_refresh: bool = False
    redraw: Sequence[str] = ()
    message: str | None = None
    tag: str | None = None
    frames: Mapping[str, Any] = field(
        default_factory=dict
    )  # tables or paths that stand for sources
    # For a trial in a scratch database:
    trial: bool = False
    own_database: Path | None = None
    tables_only: bool = False


def execute(db: Database, graph: Graph, options: Options) -> int:
    """Returns the run's number. Whatever goes wrong, nothing of the run is published."""
    runner = _Runner(db, graph, options)
    if options.tag:
        runs.check_tag(db, options.tag)
    if options.trial:
        db.execute(sql.analysis.student.t_quantile_definition())
    else:
        install_macros(db)
    recipe = graph.files.recipe
    defaults = {
        "flags": (recipe.flags or Flags()).model_dump(),
        "settings": recipe.settings and recipe.settings.model_dump(),
    }
    run = runs.start_run(db, options.message, graph.files.texts, to_json(defaults))
    try:
        runner.build(run)
        status = "partial" if options.until else "built"
        published = options.publish and not options.until
        complete(db, run, status, options.tag, published, trial=options.trial)
    except BaseException as error:
        stopped = isinstance(error, KeyboardInterrupt)
        with suppress(SurveyError):  # if even this cannot be written, the next run records it
            runs.fail_run(
                db,
                run,
                "interrupted" if stopped else "failed",
                "Interrupted." if stopped else str(error),
            )
        raise
    return run


class _Runner:
    def __init__(self, db: Database, graph: Graph, options: Options) -> None:
        self.db, self.graph, self.options, self.recipe = db, graph, options, graph.files.recipe
        db.execute(sql.engine.settings.file_folder(str(graph.files.folder.resolve())), log=False)
        self.around, self.reach = Surroundings(macros=graph.macros), Reach(db)
        self.selected = graph.select(options.select) if options.select else set(graph.order)
        self.stops = self._stops(options.until) if options.until else {}
        if self.stops:
            self.selected = {graph.weights[name] for name in self.stops}
        for name in options.redraw:
            if name not in self.recipe.samples:
                raise unknown("sample", name, self.recipe.samples, "--redraw")

    def _stops(self, until: str) -> dict[str, str]:
        """The weights that stop at this step. One that another of them needs is built in full."""
        only, _, step = until.rpartition(".")
        steps = {
            part.name: list(self.recipe.weights[part.name].step_places())
            for part in self.selected
            if part.kind == "weight"
        }
        found = [
            self.graph.weights[name]
            for name, names in steps.items()
            if step in names and only in ("", name)
        ]
        if not found:
            raise unknown(
                "step",
                until,
                sorted({f"{w}.{s}" if only else s for w, names in steps.items() for s in names}),
                "--until",
            )
        needed = self.graph.with_ancestors(
            parent for part in found for parent in self.graph.parents[part]
        )
        return {part.name: step for part in found if part not in needed}

    def build(self, run: int) -> None:
        self.nodes = Nodes(self.db, run)
        self._review_frames()
        wanted = self.graph.with_ancestors(self.selected)
        parts = [part for part in self.graph.order if part in wanted]
        for part in parts:
            if part.kind == "source":
                self._build(part)
        Validation(self.db, self.graph, self._tables()).run(parts)
        weighted = (
            self.graph.with_descendants(self.graph.weights.values())
            if self.options.tables_only
            else set()
        )
        for part in parts:
            if part.kind != "source" and part not in weighted:
                self._build(part)
        if not self.stops and not self.options.tables_only:
            self._keep([part for part in self.graph.order if part not in wanted])
            self._estimates()
        if self.options.select or any(sample.from_run for sample in self.recipe.samples.values()):
            self._earlier_sources(run)

    def _tables(self) -> dict[str, Table]:
        return {name: built.value for name, built in self.around.tables.items()}

    def _node(self, part: Part) -> int:
        return (self.around.weights if part.kind == "weight" else self.around.tables)[
            part.name
        ].node

    def _build(self, part: Part) -> None:
        refresh = (
            "--full-refresh"
            if self.options.full_refresh and (part in self.selected or not self.options.select)
            else None
        )
        with located(self.graph.place(part)):
            if part.kind == "weight":
                builder = WeightBuilder(
                    self.nodes, self.graph.files, part.name, self.around, refresh, self.reach
                )
                self.around.weights[part.name] = builder.build(self.stops.get(part.name))
            else:
                parents = {parent.name: self._node(parent) for parent in self.graph.parents[part]}
                self.around.tables[part.name] = getattr(self, f"_{part.kind}")(
                    Stage(*part), parents, refresh
                )

    def _source(self, stage: Stage, parents: dict[str, int], refresh: str | None) -> Built[Table]:
        given = self.options.frames.get(stage.name)
        spec = self.recipe.sources.get(stage.name) or Source(path=stage.name)
        if isinstance(given, str | PathLike):
            table = None if spec.url else spec.table
            place = {"path": str(given), "url": None, "query": None, "table": table}
            spec, given = spec.model_copy(update=place), None
        codes, folder = self._code_columns(), self.graph.files.folder
        with open_inputs(self.db, folder, spec, given, self.options.own_database) as inputs:
            parts = {
                "its data": [(one.title, one.sha256) for one in inputs],
                "its definition": meaning(spec.model_copy(update={"url": None})),
            }
            make = partial(read_source, inputs=inputs, spec=spec, codes=codes)
            outdated = partial(read_otherwise, codes=codes)
            force = refresh or self.reach.unproved(spec.derive)
            return self.nodes.build(stage, Table, make, parts, parents, force, outdated)

    def _code_columns(self) -> list[str]:
        """Columns that name things, in which 1.1 and 1.10 must stay apart."""
        names = [
            name
            for sample in self.recipe.samples.values()
            for name in (*sample.id, *sample.parent_key)
        ]
        for weight in self.recipe.weights.values():
            names += [*weight.id, *(weight.parent.key if weight.parent else ())]
            names += [*weight.design.strata, *weight.design.psu] if weight.design else []
        return sorted({name.casefold() for name in names})

    def _model(self, stage: Stage, parents: dict[str, int], refresh: str | None) -> Built[Table]:
        from surveydb.engine.parsing import without_layout

        model, tables = self.graph.models[stage.name], self._tables()
        inputs = {}
        for name in model.references:
            if name in self.graph.tables:
                inputs[name] = sql.engine.tables.user_columns(tables[name]), tables[name].columns
            else:
                weight = self.around.weights[name].value
                inputs[name] = select_all(weight.views["weights"]), published_columns(weight)
        unproved = model.irreproducible or self.reach.unproved(model.query)
        make = partial(build_model, model=model, inputs=inputs, unproved=unproved)
        return self.nodes.build(
            stage,
            Table,
            make,
            {"its SQL": without_layout(model.query)},
            parents,
            refresh or unproved,
        )

    def _frame(self, stage: Stage, parents: dict[str, int], refresh: str | None) -> Built[Table]:
        from surveydb.sampling.frames import prepare_frame

        spec, tables = self.recipe.frames[stage.name], self._tables()
        parts = {"its definition": meaning(spec, tables[spec.from_].columns)}
        make = partial(prepare_frame, spec=spec, tables=tables)
        force = refresh or self.reach.unproved(spec)
        return self.nodes.build(stage, Table, make, parts, parents, force)

    def _sample(self, stage: Stage, parents: dict[str, int], refresh: str | None) -> Built[Table]:
        from surveydb.driver.samples import SampleBuilder

        spec = self.recipe.samples[stage.name]
        refresh = refresh or self.reach.unproved(spec)
        builder = SampleBuilder(self.nodes, stage, spec, self.around.tables, parents)
        if spec.from_run and not self.options.trial:
            return builder.kept(spec.from_run, refresh, stage.name in self.options.redraw)
        return builder.drawn(refresh, stage.name in self.options.redraw)

    def _keep(self, parts: list[Part]) -> None:
        """What is not selected stays as it is published, with the inputs that it was made from."""
        published = next((run.run for run in runs.all_runs(self.db) if run.published), None)
        if not parts or published is None:
            return
        before = runs.stages(self.db, published)
        kept = {stage: node for stage, node in before.items() if _part(stage) in parts}
        stale = []
        for stage, node in kept.items():
            made_in = recipe_run(self.db, published, stage)
            self.nodes.adopt(stage, node, kept_reason(made_in))
            if stage.kind == "weight":
                self.around.weights[stage.name] = Built(node, load(self.db, StoredWeight, node))
            if stage.kind in ("weight", "sample"):
                stale.append(stage.name)
        if stale:
            self.db.messages.warning(
                f"Not selected, so kept from run {published} even if out of date: "
                f"{listing(stale, 30)}."
            )

    def _earlier_sources(self, run: int) -> None:
        """The files that kept parts were made from are inputs of this run too."""
        nodes = set(runs.stages(self.db, run).values())
        earlier = {row["node"]: row["source"] for row in inputs_under(self.db, run, nodes)}
        for node in sorted(earlier.keys() - nodes):
            read_in = self.db.value(sql.store.runs.first_run_with(node))
            stage = Stage("earlier source", earlier[node] or "unnamed", f"(run {read_in})")
            self.nodes.adopt(stage, node, "what is kept was made from it")

    def _review_frames(self) -> None:
        used = {
            parent.name
            for parents in self.graph.parents.values()
            for parent in parents
            if parent.kind == "source"
        }
        for name in self.options.frames:
            if name not in used:
                close = nearest(name, used - set(self.options.frames))
                self.db.messages.warning(
                    f"Nothing in the recipe uses '{name}' of `sources=`."
                    + (f" Did you mean '{close}'?" if close else "")
                )

    def _estimates(self) -> None:
        from surveydb.analysis.named import store_estimate

        flags = self.recipe.flags or Flags()
        for name, spec in self.recipe.estimates.items():
            title = spec.weight or next(iter(self.recipe.weights))
            if weight := self.around.weights.get(title):
                with located(self.graph.files.place("estimates", name)):
                    # Its rows are named by its expressions, so their spelling counts.
                    parts = {"its definition": [title, spec.model_dump(), flags.model_dump()]}
                    make = partial(
                        store_estimate, spec=spec, flags=flags, title=title, weight=weight.value
                    )
                    self.nodes.build(
                        Stage("estimate", name),
                        int,
                        make,
                        parts,
                        {title: weight.node},
                        self.reach.unproved(spec),
                    )


def _part(stage: Stage) -> Part:
    return Part("weight" if stage.kind in ("units", "design", "step") else stage.kind, stage.name)
