"""Keys of each kind of step."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, WithJsonSchema, field_validator, model_validator

from surveydb.recipe.spec import (
    Count,
    Expr,
    Exprs,
    Name,
    Positive,
    Query,
    Spec,
    Text,
    Texts,
    listed,
    option,
)

Covers = Literal["respondents", "frame"]
_COVERS = "`frame` takes every unit that still has weight, not only respondents."
_BY = "Columns or expressions whose combinations are the classes."


class StepSpec(Spec):
    name: Name | None = option(None, "The step's name in `trace` and `meta`. Default: its kind.")
    where: Expr | None = option(
        None, "Apply the step to these rows and leave the others as they are."
    )


class Base(StepSpec):
    """The inverse of the selection probability. With no keys, that of a drawn sample, or 1."""

    weight: Expr | None = option(None, "A ready-made weight.")
    probability: Exprs = option([], "The selection probability, or a list with one for each stage.")
    hits: Expr | None = option(None, "Times selected. The first probability is then expected hits.")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        self.at_most_one("weight", "probability")
        self.only_for("`probability`", bool(self.probability), "hits")
        return self


class Factor(StepSpec):
    """Multiply the weight by a known number. `factor: 2` stands for `factor: {value: 2}`."""

    value: Expr = option(..., "The multiplier.")

    @model_validator(mode="before")
    @classmethod
    def _from_value(cls, value: Any) -> Any:
        return {"value": value} if isinstance(value, str) else value


class Collapse(Spec):
    """Merge neighbouring classes until each is large enough, in every replicate too."""

    min_respondents: Count = option(1, "Fewest respondents in a class.")
    max_factor: Positive | None = option(None, "Largest adjustment factor of a class.")
    order: Texts = option([], "What puts classes next to each other. Default: their own order.")
    within: Texts = option([], "Boundaries that no merged class crosses.")

    @model_validator(mode="before")
    @classmethod
    def _from_true(cls, value: Any) -> Any:
        return {} if value == "true" else value


class Eligibility(StepSpec):
    """Move the weight of units of unknown eligibility to the known units of their class."""

    by: Exprs = option([], _BY)
    collapse: Collapse | None = option(
        None, "Merge thin classes. Known units count as respondents."
    )


class Tree(Spec):
    """Form classes by chi-square tests of response against each predictor."""

    predictors: Exprs = option(
        ..., "Variables known for respondents and nonrespondents.", min_length=1
    )
    ordered: Exprs = option([], "Predictors of which only neighbouring levels may merge.")
    alpha: float = option(
        0.05, "Chance of splitting a class in which nothing predicts.", gt=0, lt=1
    )
    min_size: Count = option(30, "Fewest sampled units in a class.")
    max_depth: Count = option(4, "Most splits on the way to a class.", le=12)


class Propensity(Spec):
    """Model response by weighted logistic regression."""

    predictors: Exprs = option(
        ..., "Numbers enter linearly; text and truth values by level.", min_length=1
    )
    categorical: Exprs = option([], "Numeric predictors to enter by level.")
    use: Literal["classes", "inverse"] = option(
        "classes", "Adjust in classes, or by 1 / propensity."
    )
    classes: Count = option(5, "Number of quantile classes.", le=100)


class Nonresponse(StepSpec):
    """Move the weight of nonrespondents to the respondents of their class."""

    by: Exprs = option([], _BY)
    size: Expr | None = option(None, "Keep each class's sum of weight x size, not of weight.")
    collapse: Collapse | None = option(None, "Merge thin classes.")
    tree: Tree | None = option(None, "Form classes with a tree, grown within `by`.")
    propensity: Propensity | None = option(None, "Adjust by modelled response propensity.")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        self.at_most_one("tree", "propensity")
        inverse = self.propensity is not None and self.propensity.use == "inverse"
        self.only_for("adjustment in classes", not inverse, "by", "size", "collapse")
        return self


class ControlsFrom(Spec):
    """Estimate the controls from a frame or from a weight."""

    table: Name | None = option(None, "A source, model or frame whose rows are counted.")
    weight: Name | None = option(
        None, "A weight (this one too, with `step`) whose totals are taken."
    )
    step: Name | None = option(None, "Take that weight as it stood after this step.")
    covers: Covers = option("respondents", _COVERS)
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


class ControlledStep(StepSpec):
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
    covers: Covers = option("respondents", _COVERS)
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


class Poststratify(ControlledStep):
    """Scale each class to its control total."""

    by: Exprs = option([], _BY)
    quantity: Expr | None = option(None, "The controls are totals of this variable, not counts.")


class Limit(Spec):
    """A limit on weights, fixed on the full sample. A plain number stands for `{value: ...}`."""

    value: Positive | None = option(None, "This number.")
    mean: Positive | None = option(None, "This multiple of the mean weight.")
    median: Positive | None = option(None, "This multiple of the median weight.")
    quantile: float | None = option(None, "This quantile of the weights.", gt=0, lt=1)

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        return {"value": value} if isinstance(value, str | int | float) else value

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.exactly_one("value", "mean", "median", "quantile")
        return self


class Limited(Spec):
    min: Limit | None = option(None, "Smallest weight.")
    max: Limit | None = option(None, "Largest weight.")
    replicate_limits: Literal["same", "scaled"] = option(
        "scaled",
        "Multiply a unit's limits by its replicate factor, or hold replicates to the `same`.",
    )


class Fitted(Limited, ControlledStep):
    by: Exprs = option([], "Fit separately within these groups, which are columns of the controls.")
    tolerance: float = option(1e-8, "Largest relative misfit of any control.", ge=1e-14, le=0.01)
    max_iterations: Count = option(1000, "Iterations after which the step fails.", le=100_000)


class Rake(Fitted):
    """Fit several margins by iterative proportional fitting."""


class Calibrate(Fitted):
    """Meet categorical and numeric controls with the least change to the weights."""

    method: Literal["linear", "raking", "logit"] = option("linear", "The distance function.")
    bounds: tuple[float, float] | None = option(None, "Lowest and highest factor.")
    equal_within: Exprs = option(
        [], "Give one weight to all members of this group, a household say."
    )

    @model_validator(mode="after")
    def _usable_bounds(self) -> Self:
        if self.method == "logit" and not (self.bounds and self.bounds[0] < 1 < self.bounds[1]):
            raise ValueError("`logit` needs `bounds: [low, high]` with low < 1 < high.")
        if self.bounds and self.bounds[0] >= self.bounds[1]:
            raise ValueError("The first of `bounds` must be below the second.")
        return self


class Trim(Limited, StepSpec):
    """Hold weights between limits."""

    by: Exprs = option([], "Classes that each keep their total.")
    smooth: Literal["full", "once", "none"] = option(
        "full", "Keep totals and limits; spread the excess in one pass; or drop the excess."
    )
    covers: Covers = option("respondents", _COVERS)

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if not self.given("min", "max"):
            raise ValueError("Give `min`, `max` or both.")
        return self


class Clustering(Spec):
    """One level of clustering in an effective sample size."""

    unit: Exprs = option(..., "What identifies a cluster.")
    icc: float = option(..., "Intraclass correlation.", ge=0, le=1)
    multiplier: Expr | None = option(None, "Its mean over respondents scales this level's term.")
    between_variance: Expr | None = option(
        None, "The design's variance between clusters; see `reference`."
    )
    count: Expr | None = option(None, "The clusters behind that variance. Default: those observed.")


class Composite(StepSpec):
    """Combine samples that cover the same population."""

    sample: Expr = option(..., "The column that tells the samples apart.")
    by: Exprs = option([], "Cells that get their own factors.")
    method: Literal["fixed", "size", "effective"] = option("size", "How the factors are chosen.")
    factors: dict[str, Annotated[float, Field(gt=0, le=1)]] = option(
        {}, "For `fixed`: each sample's share."
    )
    clusters: list[Clustering] = option([], "For `effective`: the levels of clustering.")
    reference: Text | None = option(
        None, "The sample against which `between_variance` is measured."
    )

    @model_validator(mode="before")
    @classmethod
    def _implied_method(cls, value: Any) -> Any:
        for given, method in (("factors", "fixed"), ("clusters", "effective")):
            if isinstance(value, dict) and given in value:
                return {"method": method} | value
        return value

    @model_validator(mode="after")
    def _fits_method(self) -> Self:
        self.only_for("`method: fixed`", self.method == "fixed", "factors")
        self.only_for("`method: effective`", self.method == "effective", "clusters")
        if any(level.between_variance for level in self.clusters) != (self.reference is not None):
            raise ValueError("`between_variance` and `reference` go together.")
        if self.method == "fixed" and abs(sum(self.factors.values()) - 1) > 1e-9:
            raise ValueError("`factors` must add up to 1.")
        return self


class Impute(StepSpec):
    """Fill gaps in weighting variables. Later steps see the filled values."""

    variables: Exprs = option(..., "Columns to fill.", min_length=1)
    substitutes: dict[str, Exprs] = option({}, "For each variable, second sources to try first.")
    by: Exprs = option([], "Classes within which the hot deck finds a donor.")
    seed: int = option(1, "Seed of the choice of donors.")
    covers: Covers = option("respondents", _COVERS)


class Normalize(StepSpec):
    """Scale weights to a mean of 1, or to a given total."""

    total: Positive | None = option(None, "Each class's total. Default: its number of units.")
    by: Exprs = option([], _BY)
    covers: Covers = option("respondents", _COVERS)


class Assert(StepSpec):
    """Check the weights before they are published."""

    max_deff: Positive | None = option(None, "Largest Kish design effect.")
    max_factor: Positive | None = option(
        None, "Largest factor of the adjustment before this check."
    )
    min_class_size: Count | None = option(None, "Fewest respondents in a class of that adjustment.")
    sql: Query | None = option(None, "A query over `units` that returns the offending rows.")
    severity: Literal["error", "warn"] = option("error", "Whether a failure stops the run.")

    @model_validator(mode="after")
    def _checks_something(self) -> Self:
        if not self.given("max_deff", "max_factor", "min_class_size", "sql"):
            raise ValueError("Give `max_deff`, `max_factor`, `min_class_size` or `sql`.")
        return self


class OwnMacro(StepSpec):
    """Run a step of your own from the project's `macros/` folder."""

    call: Name = option(..., "The macro's name.")
    by: Exprs = option([], _BY)
    sums: dict[Name, Expr] = option({}, "Extra weighted sums for each cell, by name.")
    args: dict[Name, Any] = option({}, "Further arguments of the macro.")

    @field_validator("args")
    @classmethod
    def _numbers(cls, args: dict[str, Any]) -> dict[str, Any]:
        def typed(value: Any) -> Any:
            if isinstance(value, list):
                return [typed(item) for item in value]
            if isinstance(value, str) and re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?(e-?\d+)?", value):
                return int(value) if value.lstrip("-").isdigit() else float(value)
            return (
                {"true": True, "false": False}.get(value, value)
                if isinstance(value, str)
                else value
            )

        return {name: typed(value) for name, value in args.items()}


class Step(Spec):
    """One step: a single key that names its kind."""

    base: Base | None = None
    factor: Factor | None = None
    impute: Impute | None = None
    eligibility: Eligibility | None = None
    nonresponse: Nonresponse | None = None
    poststratify: Poststratify | None = None
    rake: Rake | None = None
    calibrate: Calibrate | None = None
    trim: Trim | None = None
    composite: Composite | None = None
    normalize: Normalize | None = None
    assert_: Assert | None = Field(None, alias="assert")
    macro: OwnMacro | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_kind(cls, value: Any) -> Any:
        value = {value: None} if isinstance(value, str) else value
        if not isinstance(value, dict) or len(value) != 1:
            raise ValueError(
                "A step is one kind with its keys below it, as in `- rake: {controls: x}`."
            )
        return {kind: {} if keys is None else keys for kind, keys in value.items()}

    @property
    def kind(self) -> str:
        return next(iter(self.model_fields_set)).rstrip("_")

    @property
    def spec(self) -> StepSpec:
        found: StepSpec = getattr(self, next(iter(self.model_fields_set)))
        return found
