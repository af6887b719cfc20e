"""The keys of the steps that meet control totals."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import WithJsonSchema, model_validator

from surveydb.chain.limits import Limited
from surveydb.chain.step import COVERS, Covers, Step
from surveydb.recipe.spec import Count, Exprs, Name, Positive, Spec, Text, Texts, listed, option
from surveydb.recipe.steps import Collapse


class ControlsFrom(Spec):
    """Estimate the controls from a frame or from a weight."""

    table: Name | None = option(None, "A source, model or frame whose rows are counted.")
    weight: Name | None = option(
        None, "A weight (this one too, with `step`) whose totals are taken."
    )
    step: Name | None = option(None, "Take that weight as it stood after this step.")
    covers: Covers = option("respondents", COVERS)
    where: Text | None = option(None, "Count only these rows.")
    sum: Text | None = option(None, "Add up this quantity and do not count rows.")
    margins: Annotated[list[Texts], listed] = option(
        [], "Variables to rake or calibrate to; a list crosses them."
    )
    totals: Texts = option([], "Numeric variables to calibrate to.")

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        self.exactly_one("table", "weight")
        self.only_for("`weight`", self.weight is not None, "step", "covers")
        return self


class Controlled(Step):
    crossed: ClassVar[bool] = False  # `by` makes the classes of one margin, not separate groups
    numeric: ClassVar[bool] = False  # it can meet totals of numeric variables

    by: Exprs = option([], "Fit separately within these groups, which are columns of the controls.")
    controls: Annotated[Any, WithJsonSchema({"type": ["string", "array", "object"]})] = option(
        None, "A source or model, a list of them, or the totals typed inline."
    )
    controls_from: ControlsFrom | None = option(None, "Estimate the controls instead.")
    target: Text | None = option(
        None, "The controls' column of totals. Default: `total` or `share`."
    )
    shares: bool | None = option(None, "Whether the controls are shares. Default: detected.")
    population: Positive | None = option(
        None, "What shares are shares of. Default: the weight's sum."
    )
    covers: Covers = option("respondents", COVERS)
    collapse: Collapse | None = option(None, "Merge thin levels and add up their controls.")

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        self.exactly_one("controls", "controls_from")
        self.only_for("`controls`", self.controls is not None, "target", "shares", "population")
        return self

    @property
    def control_tables(self) -> list[str]:
        if isinstance(self.controls, dict) or self.controls is None:
            return []
        return [
            str(n) for n in (self.controls if isinstance(self.controls, list) else [self.controls])
        ]


class Fitted(Limited, Controlled):
    tolerance: float = option(1e-8, "Largest relative misfit of any control.", ge=1e-14, le=0.01)
    max_iterations: Count = option(1000, "Iterations after which the step fails.", le=100_000)
