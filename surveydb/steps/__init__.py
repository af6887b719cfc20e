"""One module for each kind of step, named as the kind, with a subclass of `chain.step.Step`.

Nothing lists them. Modules whose name starts with _ hold what several share.
"""

from collections.abc import Iterator, Mapping
from importlib import import_module
from pkgutil import iter_modules
from typing import NamedTuple

from surveydb.chain.step import Step
from surveydb.recipe.weights import Weight


class _Kinds(Mapping[str, type[Step]]):
    """A kind is imported when a recipe uses it, because some need numpy."""

    def __init__(self) -> None:
        names = (module.name for module in iter_modules(__path__))
        self._modules = {name.rstrip("_"): name for name in names if not name.startswith("_")}

    def __getitem__(self, kind: str) -> type[Step]:
        module = import_module(f"{__name__}.{self._modules[kind]}")
        found: type[Step] = getattr(module, kind.title().replace("_", ""))
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(self._modules)

    def __len__(self) -> int:
        return len(self._modules)


KINDS = _Kinds()


class Placed(NamedTuple):
    name: str
    kind: str
    step: Step
    at: int  # its place in the recipe's `steps`; -1 for a `base` that is implied


def steps_of(weight: Weight) -> list[Placed]:
    placed = []
    for name, at in weight.step_places().items():
        step = weight.steps[at].keys if at >= 0 else KINDS["base"]()
        assert isinstance(step, Step)
        placed.append(Placed(name, weight.steps[at].kind if at >= 0 else "base", step, at))
    return placed
