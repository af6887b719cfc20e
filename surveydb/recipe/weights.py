"""Keys of `weights`."""

from typing import Annotated, Any, Literal, Self

from pydantic import ValidationInfo, field_validator, model_validator

from surveydb.engine.tables import free_name
from surveydb.recipe.spec import (
    Codes,
    Count,
    Expr,
    Exprs,
    Name,
    Naming,
    Positive,
    Spec,
    Text,
    Texts,
    listed,
    option,
)
from surveydb.recipe.steps import Listed


class DesignSpec(Spec):
    """How the sample was drawn. A weight from a drawn sample gets these from it."""

    strata: Exprs = option([], "What identifies a stratum.")
    psu: Exprs = option([], "The primary sampling unit, or a list with one unit for each stage.")
    population: Exprs = option([], "Units in the population at each stage, for the correction.")
    single_psu: Literal["fail", "certainty", "centre", "average", "merge"] = option(
        "fail", "What to do about a stratum with one PSU."
    )
    merge_by: Exprs = option([], "Strata with one PSU that share these become one stratum.")
    order: Expr | None = option(None, "The PSUs' selection order. Default: by `psu`.")
    pair: bool = option(
        False, "Pair neighbouring PSUs into variance strata; an odd one makes three."
    )
    certainty: Expr | None = option(
        None, "True for PSUs taken with certainty, which are split in two."
    )
    split_by: Exprs = option(
        [], "The units dealt alternately to those halves. Default: stage two or `id`."
    )
    split_into: Expr | None = option(
        None, "How many variance strata a certainty PSU gives, each with two halves. Default: 1."
    )

    @model_validator(mode="after")
    def _stages_agree(self) -> Self:
        if len(self.population) > len(self.psu) + 1:
            raise ValueError("`population` lists more stages than `psu` and the units themselves.")
        return self


class Disposition(Spec):
    """What became of each sampled unit. `null` in a list stands for a missing code."""

    column: Expr = option(..., "The outcome code.")
    respondent: Codes = option(..., "Codes of eligible units that responded.")
    nonrespondent: Codes = option([], "Codes of eligible units that did not.")
    ineligible: Codes = option([], "Codes of units outside the population.")
    unknown: Codes = option([], "Codes of units whose eligibility is unknown.")
    duplicate: Codes = option([], "Codes of second listings of a unit.")


class ReplicatesSpec(Spec):
    """Replicate weights, made from the design or supplied as columns."""

    method: Literal["jk1", "jkn", "jk2", "grouped", "brr", "fay", "bootstrap", "sdr", "other"] = (
        option("other", "The replication method. `other` is for supplied `columns` with a `scale`.")
    )
    count: int | None = option(
        None,
        "Number of replicates; `jk2`, `brr` and `fay` combine strata. Default: 50 for "
        "`grouped`, 200 for `bootstrap`, 80 for `sdr`.",
        ge=2,
    )
    keep_apart: Exprs = option([], "Never combine two variance strata of the same such group.")
    prefer_apart: Exprs = option([], "Wider groups whose strata are combined as seldom as can be.")
    rho: float | None = option(None, "Fay's coefficient. Default: 0.5.", ge=0, lt=1)
    seed: int | None = option(None, "Seed of random choices. Without one, `jk2` makes none.")
    columns: Texts = option([], "Supplied replicate weights: `w1..w80`, or a list.")
    factors: bool = option(False, "The `columns` multiply the base weight, and are not weights.")
    scale: Annotated[list[Positive], listed] = option(
        [], "For supplied columns: the multiplier of each squared difference, or one for all."
    )
    df: Count | None = option(None, "Degrees of freedom. Default: from the design.")
    follows: Name | None = option(
        None, "Instead of a method: an earlier round, whose factors the same PSUs keep."
    )

    @model_validator(mode="after")
    def _fits_method(self) -> Self:
        supplied, apart = bool(self.columns), ("keep_apart", "prefer_apart")
        if self.follows and self.model_fields_set - {"follows", "df"}:
            raise ValueError("`follows` takes the method and its keys from that weight.")
        self.only_for("`fay`", self.method == "fay", "rho")
        self.only_for("supplied `columns`", supplied, "scale", "factors")
        self.only_for("replicates that are made here", not supplied, "count", "seed", *apart)
        self.only_for("other methods; see `grouped`", self.method not in ("jk1", "jkn"), "count")
        combines = self.method in ("jk2", "brr", "fay") and self.count is not None
        self.only_for("`jk2`, `brr` and `fay` with a `count`, and not to a stack", combines, *apart)
        if supplied and not self.scale and self.method == "jkn":
            raise ValueError("Supplied `jkn` replicates need their published `scale`.")
        if supplied and self.method == "fay" and not self.given("rho", "scale"):
            raise ValueError("Supplied `fay` replicates need their published `rho` or `scale`.")
        return self


class Links(Naming):
    """Share the parent's weight over links. A plain name stands for `{table: ...}`."""

    table: Name | None = option(
        None, "A row for each link, sampled or not. Default: the parent's respondents."
    )
    to: Texts = option([], "Its columns that hold this weight's id. Default: same names.")
    strength: Text | None = option(None, "What a link counts, from its columns. Default: 1.")
    total: Text | None = option(
        None, "From a unit's columns: all its links' strength. Default: that of those listed."
    )


class Parent(Naming):
    """The weight that this one starts from. A plain name stands for `{weight: ...}`."""

    weight: Name = option(..., "The parent weight.")
    step: Name | None = option(None, "Start from the parent after this step. Default: its end.")
    key: Texts = option(
        [], "The columns that hold the parent's id, here or in `links`. Default: same names."
    )
    links: Links | None = option(None, "Where a unit can be reached from several of the parent's.")


class Weight(Spec):
    """One weight: its units, its design and its chain of steps."""

    from_: Texts = option(
        [], "The table with one row per sampled unit. A list is stacked.", alias="from"
    )
    stack: Annotated[list[Name], listed] = option(
        [], "Instead: weights of independent samples, whose units together are this one's."
    )
    where: Expr | None = option(None, "Keep only these rows of it.")
    responses: Name | None = option(None, "A table of answers, joined on `id`.")
    id: Texts = option(
        [], "The column or columns that identify a unit. Default: a new `row_number`."
    )
    parent: Parent | None = option(
        None, "Start from another weight. Without `from`, branch from it."
    )
    design: DesignSpec | None = option(None, "Strata, PSUs and population sizes.")
    disposition: Disposition | None = option(
        None, "Default: units with a row in `responses` responded."
    )
    replicates: ReplicatesSpec | None = option(None, "Without them, variances are linearised.")
    steps: Annotated[list[Listed], listed] = option([], "The steps, in order.")

    @field_validator("replicates")
    @classmethod
    def _has_a_method(cls, spec: ReplicatesSpec | None, info: ValidationInfo) -> Any:
        if spec and info.data.get("stack"):
            if spec.model_fields_set - {"count", "df"}:
                raise ValueError("A stack has its parts' replicates. Give only `count` or `df`.")
        elif spec and spec.method == "other" and not (spec.scale or spec.follows):
            raise ValueError("Give `method`, or supplied `columns` with their `scale`.")
        return spec

    @model_validator(mode="after")
    def _has_units(self) -> Self:
        if not (self.from_ or self.parent or self.stack):
            raise ValueError("Give `from`; or `parent` to branch from another weight; or `stack`.")
        if self.stack and (self.from_ or self.parent):
            raise ValueError("A `stack` takes its units from its parts: no `from` or `parent`.")
        if self.stack and len(set(self.stack)) < max(len(self.stack), 2):
            raise ValueError("`stack` must name two or more weights, each once.")
        if self.from_ and self.responses and not self.id:
            raise ValueError("Give `id`, the column by which `responses` are joined.")
        if self.parent and self.parent.links and not (self.from_ and self.id and not self.design):
            raise ValueError("A weight with `links` needs `from` and `id`, and takes no `design`.")
        self.only_for(
            "a weight with `from`",
            bool(self.from_),
            "where",
            "responses",
            "id",
            "disposition",
            "design",
        )
        if self.parent and (
            self.replicates or (self.design and self.design.model_fields_set - {"split_by"})
        ):
            raise ValueError("A weight with a `parent` inherits its design and replicates.")
        kinds = [step.kind for step in self.steps if step.kind != "impute"]
        if "base" in kinds[1:]:
            raise ValueError("`base` comes once, before the adjustments. Use `factor` later on.")
        names = [step.keys.name.casefold() for step in self.steps if step.keys.name]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"Two steps are named '{twice}'.")
        return self

    def step_places(self) -> dict[str, int]:
        """Each step's name, with its place in `steps`. That of an implied `base` is -1."""
        listed = [(step.keys.name, step.kind, at) for at, step in enumerate(self.steps)]
        if (self.from_ or self.stack) and all(step.kind != "base" for step in self.steps):
            listed.insert(0, (None, "base", -1))
        given = [name for name, _, _ in listed if name]
        places: dict[str, int] = {}
        for name, kind, at in listed:
            places[name or free_name(kind, [*given, *places])] = at
        return places
