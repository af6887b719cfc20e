"""How a weight lists its steps. Each kind has its own keys, in `surveydb/steps/`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

from pydantic import PlainValidator, TypeAdapter, ValidationInfo, WithJsonSchema, model_validator

from surveydb.engine.errors import unknown
from surveydb.recipe.spec import Count, Expr, Name, Positive, Spec, Texts, option


class StepKeys(Spec):
    """The keys that every kind has."""

    name: Name | None = option(None, "The step's name in `trace` and `meta`. Default: its kind.")
    where: Expr | None = option(
        None, "Apply the step to these rows and leave the others as they are."
    )


class Collapse(Spec):
    """Merge neighbouring classes until each is large enough, in every replicate too."""

    shorthand = {"const": True}

    min_respondents: Count = option(1, "Fewest respondents in a class.")
    max_factor: Positive | None = option(None, "Largest adjustment factor of a class.")
    order: Texts = option([], "What puts classes next to each other. Default: their own order.")
    within: Texts = option([], "Boundaries that no merged class crosses.")

    @model_validator(mode="before")
    @classmethod
    def _from_true(cls, value: Any) -> Any:
        return {} if value == "true" else value


Kinds = Mapping[str, type[StepKeys]]  # whoever reads a recipe supplies them


@dataclass(frozen=True)
class Entry:
    """One step: a single key that names its kind."""

    kind: str
    keys: StepKeys


@cache
def _adapter(keys: Any) -> TypeAdapter[dict[str, StepKeys]]:
    return TypeAdapter(dict[str, keys])


def _entry(value: Any, info: ValidationInfo) -> Entry:
    value = {value: None} if isinstance(value, str) else value
    if not isinstance(value, dict) or len(value) != 1:
        raise ValueError(
            "A step is one kind with its keys below it, as in `- rake: {controls: x}`."
        )
    kinds: Kinds = info.context or {}
    [(kind, keys)] = value.items()
    if kind not in kinds:
        raise ValueError(unknown("step", str(kind), kinds).message)
    checked = _adapter(kinds[kind]).validate_python({kind: {} if keys is None else keys})
    return Entry(kind, checked[kind])


Listed = Annotated[Entry, PlainValidator(_entry), WithJsonSchema({"title": "Step"})]
