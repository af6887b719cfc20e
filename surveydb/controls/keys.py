"""The keys of the steps that meet control totals."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import WithJsonSchema, model_validator

from surveydb.chain.limits import Limited
from surveydb.chain.postconditions import ROUNDING
from surveydb.chain.step import COVERS, Covers, Step
from surveydb.engine.tables import as_float
from surveydb.recipe.spec import (
    Codes,
    Count,
    Exprs,
    Name,
    Positive,
    Spec,
    Text,
    Texts,
    listed,
    option,
)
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
    sum: Text | None = option(None, "Add up this quantity instead of counting rows.")
    margins: Annotated[list[Texts], listed] = option(
        [], "Variables to rake or calibrate to; a list crosses them."
    )
    totals: Texts = option([], "Numeric variables to calibrate to.")

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        self.exactly_one("table", "weight")
        self.only_for("`weight`", self.weight is not None, "step", "covers")
        return self


Given = Annotated[Any, WithJsonSchema({"type": ["string", "array", "object"]})]


def table_names(controls: Any) -> list[str]:
    if isinstance(controls, dict) or controls is None:
        return []
    return [str(name) for name in (controls if isinstance(controls, list) else [controls])]


class Referring(Step):
    """A step that reads other tables or weights."""

    @property
    def controlled(self) -> "Controlled":
        """Keys that name them all."""
        raise NotImplementedError


class Controlled(Referring):
    crossed: ClassVar[bool] = False  # `by` makes the classes of one margin, not separate groups
    numeric: ClassVar[bool] = False  # it can meet totals of numeric variables
    origin_key: ClassVar[str] = "controls_from"  # what the recipe calls that key

    by: Exprs = option([], "Fit separately within these groups, which are columns of the controls.")
    controls: Given = option(None, "A source or model, a list of them, or the totals typed inline.")
    controls_from: ControlsFrom | None = option(None, "Estimate the controls instead.")
    target: Text | None = option(
        None, "The controls' column of totals. Default: `total` or `share`."
    )
    shares: bool | None = option(None, "Whether the controls are shares. Default: detected.")
    population: Positive | None = option(
        None, "What shares are shares of. Default: the weight's sum."
    )
    se: Text | None = option(
        None, "The controls' standard errors. Default: their column `se`. 0 takes them as exact."
    )
    covariance: Name | None = option(None, "Instead: a table with their covariance matrix.")
    covers: Covers = option("respondents", COVERS)
    collapse: Collapse | None = option(None, "Merge thin levels and add up their controls.")

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        self.exactly_one("controls", "controls_from")
        self.only_for("`controls`", self.controls is not None, "target", "shares", "population")
        self.only_for("`controls` from tables", bool(table_names(self.controls)), "covariance")
        self.at_most_one("se", "covariance")
        if self.se and not (self.exact or self.control_tables):
            raise ValueError("`se` names a column of a table of `controls`, or is 0.")
        return self

    @property
    def controlled(self) -> Self:
        return self

    @property
    def fits_respondents(self) -> bool:
        return self.covers == "respondents"

    @property
    def exact(self) -> bool:
        return as_float(self.se or "") == 0

    @property
    def control_tables(self) -> list[str]:
        """All that the step reads."""
        return [*table_names(self.controls), *filter(None, [self.covariance])]

    @property
    def left_out(self) -> dict[str, list[str | None]]:
        return {}

    @property
    def may_miss(self) -> bool:
        return False

    @property
    def allowed_misfit(self) -> float:
        """That of its postcondition."""
        return ROUNDING


class Fitted(Limited, Controlled):
    uncontrolled: dict[str, Codes] = option(
        {}, "For a variable, levels that stay out of its margin. `null` is a missing value."
    )
    relax: bool = option(False, "Keep the limits, and miss the controls as little as can be.")
    firm: Texts = option([], "Margins, or single controls, that `relax` may not miss.")
    tolerance: float = option(1e-8, "Largest relative misfit of any control.", ge=1e-14, le=0.01)
    max_iterations: Count = option(1000, "Iterations after which the step fails.", le=100_000)

    @model_validator(mode="after")
    def _firm_when_relaxed(self) -> Self:
        self.only_for("`relax: true`", self.relax, "firm")
        if not all(self.uncontrolled.values()):
            raise ValueError("List the levels of each variable; a missing value is `[null]`.")
        if both := [name for name in self.by if name in self.uncontrolled]:
            raise ValueError(f"'{both[0]}' is in `by`, so it cannot be `uncontrolled`.")
        return self

    @property
    def left_out(self) -> dict[str, list[str | None]]:
        return self.uncontrolled

    @property
    def may_miss(self) -> bool:
        return self.relax

    @property
    def allowed_misfit(self) -> float:
        """A relaxed fit takes a miss of under a millionth for none."""
        return ROUNDING + 2 * max(self.tolerance, 1e-6 * self.relax)
