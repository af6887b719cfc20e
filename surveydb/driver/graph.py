"""What depends on what in a project, and which parts a selection means."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from surveydb.controls.keys import Referring
from surveydb.driver.models import load_models
from surveydb.engine import limits
from surveydb.engine.errors import SurveyError, located, unknown
from surveydb.engine.library import Library
from surveydb.recipe.load import ProjectFiles
from surveydb.recipe.weights import Weight
from surveydb.steps import steps_of


class Part(NamedTuple):
    kind: str  # source, model, frame, sample or weight
    name: str


class Graph:
    """Making one checks every name that the recipe and the models refer to."""

    def __init__(self, files: ProjectFiles, frames: Iterable[str] = ()) -> None:
        self.files, recipe = files, files.recipe
        self.macros = Library(files.under("macros"))
        self.models = load_models(files, self.macros)
        sections: dict[str, Iterable[str]] = {
            "source": dict.fromkeys([*recipe.sources, *frames]),
            "model": self.models,
            "frame": recipe.frames,
            "sample": recipe.samples,
        }
        self.tables: dict[str, Part] = {}
        for kind, names in sections.items():
            for name in names:
                self._claim(Part(kind, name), self.tables.values())
                self.tables[name] = Part(kind, name)
        self.weights: dict[str, Part] = {}
        for name in recipe.weights:
            self._claim(Part("weight", name), self.weights.values())
            self.weights[name] = Part("weight", name)
        self.parents = {
            part: list(dict.fromkeys(self._needs(part)))
            for part in (*self.tables.values(), *self.weights.values())
        }
        self.order = self._sorted()
        for kind, specs in (("estimate", recipe.estimates), ("table", recipe.tables)):
            for name, spec in specs.items():
                if spec.weight or len(self.weights) != 1:
                    with located(files.place(f"{kind}s", name, "weight")):
                        if not spec.weight:
                            raise SurveyError(f"Say which `weight` the {kind} '{name}' uses.")
                        self._weight(spec.weight)

    def place(self, part: Part, *path: str | int) -> str:
        return (
            self.models[part.name].path
            if part.kind == "model"
            else self.files.place(f"{part.kind}s", part.name, *path)
        )

    def _claim(self, part: Part, taken: Iterable[Part]) -> None:
        for other in taken:
            if other.name.casefold() == part.name.casefold():
                raise SurveyError(
                    f"The {part.kind} '{part.name}' has the name of a {other.kind}.",
                    self.place(part),
                )

    def _table(self, part: Part, name: str, *path: str | int, kind: str | None = None) -> Part:
        with located(self.place(part, *path)):
            if name not in self.tables and name in self.weights:
                raise SurveyError(
                    f"'{name}' is a weight. Start from it with `parent`, take controls from it "
                    "with `controls_from`, or ref() it in a model."
                )
            valid = [n for n, table in self.tables.items() if kind in (None, table.kind)]
            if name not in valid:
                raise unknown(kind or "table", name, valid)
        return self.tables[name]

    def _weight(self, name: str, step: str | None = None) -> Part:
        if name not in self.weights:
            raise unknown("weight", name, self.weights)
        steps = self.files.recipe.weights[name].step_places()
        if step and step not in steps:
            raise unknown("step", step, steps, f"the weight '{name}'")
        return self.weights[name]

    def _needs(self, part: Part) -> Iterator[Part]:
        recipe = self.files.recipe
        if part.kind == "model":
            model = self.models[part.name]
            for name, line in model.references.items():
                with located(f"{model.path}:{line}"):
                    if name not in self.tables and name not in self.weights:
                        raise unknown("table", name, [*self.tables, *self.weights])
                yield self.tables.get(name) or self.weights[name]
        elif part.kind == "frame":
            frame = recipe.frames[part.name]
            yield self._table(part, frame.from_, "from")
            if frame.merge and frame.merge.adjacent:
                yield self._table(part, frame.merge.adjacent, "merge", "adjacent")
        elif part.kind == "sample":
            sample = recipe.samples[part.name]
            yield self._table(part, sample.from_, "from")
            for key in ("parent", "rate_from", "allocation", "expands"):
                kind = None if key == "allocation" else "sample"
                if getattr(sample, key):
                    yield self._table(part, getattr(sample, key), key, kind=kind)
        elif part.kind == "weight":
            yield from self._weight_needs(part, recipe.weights[part.name])

    def _weight_needs(self, part: Part, weight: Weight) -> Iterator[Part]:
        with located(self.place(part, "steps")):
            limits.enforce("steps in a weight", len(weight.steps))
        yield from (self._table(part, name, "from") for name in weight.from_)
        if weight.responses:
            yield self._table(part, weight.responses, "responses")
        with located(self.place(part, "stack")):
            yield from map(self._weight, weight.stack)
        if weight.parent:
            with located(self.place(part, "parent")):
                yield self._weight(weight.parent.weight, weight.parent.step)
            if weight.parent.links and weight.parent.links.table:
                yield self._table(part, weight.parent.links.table, "parent", "links")
        if weight.replicates and weight.replicates.follows:
            with located(self.place(part, "replicates", "follows")):
                yield self._weight(weight.replicates.follows)
        for _, kind, spec, at in steps_of(weight):
            with located(self.place(part, "steps", at, kind, "call")):
                spec.own_query(self.macros)
            if not isinstance(spec, Referring):
                continue
            spec = spec.controlled
            yield from (
                self._table(part, name, "steps", at, kind, "controls")
                for name in spec.control_tables
            )
            origin = spec.controls_from
            if origin and origin.table:
                yield self._table(part, origin.table, "steps", at, kind, "controls_from")
            elif origin and origin.weight:
                with located(self.place(part, "steps", at, kind, "controls_from")):
                    other = self._weight(origin.weight, origin.step)
                    before = [name for name, place in weight.step_places().items() if place < at]
                    if other == part and origin.step not in before:
                        raise SurveyError(
                            "Controls from the same weight need `step`, one that comes before "
                            "this one."
                        )
                if other != part:
                    yield other

    def _sorted(self) -> list[Part]:
        """Parents first, and otherwise as written."""
        done: dict[Part, None] = {}
        for start in self.parents:
            path = [start]
            while path:
                waiting = next(
                    (parent for parent in self.parents[path[-1]] if parent not in done), None
                )
                if waiting is None:
                    done[path.pop()] = None
                elif waiting in path:
                    circle = " needs ".join(
                        part.name for part in (*path[path.index(waiting) :], waiting)
                    )
                    raise SurveyError(
                        f"These depend on each other in a circle: {circle}.", self.place(waiting)
                    )
                else:
                    path.append(waiting)
        return list(done)

    def with_ancestors(self, parts: Iterable[Part]) -> set[Part]:
        found = set(parts)
        for part in reversed(self.order):
            found.update(self.parents[part] if part in found else ())
        return found

    def with_descendants(self, parts: Iterable[Part]) -> set[Part]:
        found = set(parts)
        for part in self.order:
            if found.intersection(self.parents[part]):
                found.add(part)
        return found

    def select(self, selectors: Iterable[str]) -> set[Part]:
        """`name`, `+name` with all that it needs, `name+` with all that needs it."""
        chosen: set[Part] = set()
        for selector in (word for text in selectors for word in text.replace(",", " ").split()):
            named = {part for part in self.order if part.name == selector.strip("+")}
            if not named:
                raise unknown(
                    "name", selector.strip("+"), [part.name for part in self.order], "--select"
                )
            chosen |= self.with_ancestors(named) if selector.startswith("+") else named
            chosen |= self.with_descendants(named) if selector.endswith("+") else named
        return chosen
