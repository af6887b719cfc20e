"""Build one weight node by node: its units, its design, each step, and the stored result."""

from collections.abc import Callable
from functools import partial

from surveydb.analysis.rounds import review_independence
from surveydb.chain.context import Context, Surroundings
from surveydb.chain.model import State, StepRecord, StoredWeight
from surveydb.chain.response import with_unadjusted
from surveydb.chain.stack import assemble_stack
from surveydb.chain.start import with_design
from surveydb.chain.step import Step, place_of, state_after
from surveydb.chain.units import assemble
from surveydb.controls.keys import Referring
from surveydb.design.forming import design_inputs
from surveydb.design.roster import Chances
from surveydb.driver.finish import finish
from surveydb.driver.reach import Reach
from surveydb.engine.errors import located
from surveydb.recipe.load import ProjectFiles
from surveydb.recipe.spec import meaning
from surveydb.steps import Placed, steps_of
from surveydb.steps.base import Base
from surveydb.store.nodes import Built, Nodes, Stage
from surveydb.store.work import Work

_UNIT_KEYS = ("from_", "where", "responses", "id", "parent", "disposition")


class WeightBuilder:
    """`force` is a reason to reuse nothing."""

    def __init__(
        self,
        nodes: Nodes,
        files: ProjectFiles,
        name: str,
        around: Surroundings,
        force: str | None,
        reach: Reach,
    ) -> None:
        self.nodes, self.name, self.around, self.force = nodes, name, around, force
        self.weights, self.spec = files.recipe.weights, files.recipe.weights[name]
        self.steps = steps_of(self.spec)
        self.place = partial(files.place, "weights", name)
        self.reach = reach
        self.earlier: dict[str, State] = {}

    def build(self, until: str | None) -> Built[StoredWeight]:
        spec, records = self.spec, []
        with located(self.place()):
            current = self._stack() if spec.stack else self._units()
        if spec.from_:
            key = "replicates" if spec.replicates and not spec.design else "design"
            with located(self.place(key)):
                current = self._design(current)
        for done, placed in enumerate(self.steps, 1):
            before = current.value
            with located(f"{self.place('steps', placed.at)} ({self.name}.{placed.name})"):
                current = self._step(current, placed, self.steps[done:])
            state = self.earlier[placed.name] = current.value
            changed = state.weight if state.weight != before.weight else None
            only = state.carrying.respondents_only
            records.append(StepRecord(placed.name, placed.kind, current.node, changed, only))
            if placed.name == until:
                break

        def make(work: Work) -> StoredWeight:
            state = with_unadjusted(Context(work, current.value))
            return finish(work, state, records, self.earlier, partial=until is not None)

        stage, parents = Stage("weight", self.name), {"its steps": current.node}
        with located(self.place()):
            parts = {"--until": until}
            return self.nodes.build(stage, StoredWeight, make, parts, parents, self.force)

    def _units(self) -> Built[State]:
        spec, around = self.spec, self.around
        parents = {n: around.tables[n].node for n in (*spec.from_, *filter(None, [spec.responses]))}
        columns = [column for n in parents for column in around.tables[n].value.columns]
        if spec.parent:
            parent = around.weights[spec.parent.weight]
            parents[f"the weight {spec.parent.weight}"] = parent.node
            columns += parent.value.state.units.columns
            if spec.parent.links and (links := spec.parent.links.table):
                parents[links] = around.tables[links].node
        return self._node(
            Stage("units", self.name, "(units)"),
            lambda work: assemble(work, spec, around),
            {"its definition": meaning([getattr(spec, key) for key in _UNIT_KEYS], columns)},
            parents,
            self.reach.unproved([getattr(spec, key) for key in _UNIT_KEYS]),
        )

    def _stack(self) -> Built[State]:
        parts = {name: self.around.weights[name] for name in self.spec.stack}

        def make(work: Work) -> State:
            state = assemble_stack(work, self.spec, self.around)
            stored = {name: part.value for name, part in parts.items()}
            review_independence(work, stored, {name: self._tables(name) for name in parts})
            return state

        return self._node(
            Stage("units", self.name, "(units)"),
            make,
            {"its definition": meaning([self.spec.stack, self.spec.replicates])},
            {f"the weight {name}": part.node for name, part in parts.items()},
        )

    def _tables(self, name: str) -> set[str]:
        """Those that a weight's design is formed on."""
        spec = self.weights[name]
        above = [spec.parent.weight] if spec.parent else spec.stack
        return set().union(*map(self._tables, above)) if above else set(spec.from_)

    def _design(self, units: Built[State]) -> Built[State]:
        base = next(placed.step for placed in self.steps if isinstance(placed.step, Base))
        kinds = {placed.kind for placed in self.steps} - {"base", "assert", "impute"}
        chances = Chances(base.weight, base.probability, "factor" in kinds, bool(kinds))
        inputs = design_inputs(self.spec, chances)
        parents = {"its units": units.node}
        if self.spec.replicates and (leader := self.spec.replicates.follows):
            parents[f"the weight {leader}"] = self.around.weights[leader].node
        return self._node(
            Stage("design", self.name, "(design)"),
            lambda work: with_design(work, units.value, self.spec, chances, self.around),
            {"its definition": meaning(inputs, units.value.units.columns)},
            parents,
            self.reach.unproved(inputs),
        )

    def _step(self, before: Built[State], placed: Placed, later: list[Placed]) -> Built[State]:
        name, kind, step, _ = placed
        place = place_of(name, [step, *(other.step for other in later)], self.around, self.earlier)
        parts, unsteady = self._own_code(step)
        parts["its definition"] = [name, kind, meaning(step, before.value.units.columns)]
        parts |= {"its limits": True} if step.given("replicate_limits") else {}
        if place.others_needed or place.households:
            parts["the steps after it"] = [place.others_needed, place.households]
        return self._node(
            Stage("step", self.name, name),
            lambda work: state_after(Context(work, before.value, place), step),
            parts,
            {"the step before": before.node} | self._controls(step),
            unsteady or self.reach.unproved(step),
        )

    def _node(
        self,
        stage: Stage,
        make: Callable[[Work], State],
        parts: dict[str, object],
        parents: dict[str, int],
        unsteady: str | None = None,
    ) -> Built[State]:
        built = self.nodes.build(stage, State, make, parts, parents, self.force or unsteady)
        if built.reused:
            for view, query in built.value.units.views:
                self.nodes.db.create("or replace temp view", view, query)
        return built

    def _controls(self, step: Step) -> dict[str, int]:
        if not isinstance(step, Referring):
            return {}
        step = step.controlled
        origin = step.controls_from
        names = [*step.control_tables, *filter(None, [origin.table if origin else None])]
        found = {name: self.around.tables[name].node for name in names}
        if origin and origin.weight and origin.weight != self.name:
            found[f"the weight {origin.weight}"] = self.around.weights[origin.weight].node
        return found

    def _own_code(self, step: Step) -> tuple[dict[str, object], str | None]:
        """The part of a project's own SELECT in the fingerprint, and why it cannot be reused."""
        if not (query := step.own_query(self.around.macros)):
            return {}, None
        from surveydb.engine.parsing import parse_query, without_layout

        unsteady = parse_query(query, {"cells", "units"}).irreproducible
        return {"its SQL": without_layout(query)}, unsteady or self.reach.unproved(query)
