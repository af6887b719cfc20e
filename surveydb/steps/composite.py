"""`composite`: combine overlapping samples."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from surveydb.chain.carrying import covered_by, respondents_rescaled
from surveydb.chain.classes import class_terms, classify, members
from surveydb.chain.context import Context
from surveydb.chain.layers import Layer
from surveydb.chain.postconditions import factors_applied
from surveydb.chain.step import Outcome, Step
from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.levels import match_levels
from surveydb.engine.render import sql, subquery
from surveydb.recipe.spec import Expr, Exprs, Spec, Text, option

MOST_SAMPLES = 1000
_HOW = {
    "fixed": "fixed factors",
    "size": "their sample sizes",
    "effective": "their effective sample sizes",
}


class Clustering(Spec):
    """One level of clustering in an effective sample size."""

    unit: Exprs = option(..., "What identifies a cluster.")
    icc: float = option(..., "Intraclass correlation.", ge=0, le=1)
    multiplier: Expr | None = option(None, "Its mean over respondents scales this level's term.")
    between_variance: Expr | None = option(
        None, "The design's variance between clusters; see `reference`."
    )
    count: Expr | None = option(None, "The clusters behind that variance. Default: those observed.")

    def columns(self, context: Context, where: str) -> dict[str, object]:
        """The same keys, with columns of the units in place of expressions."""
        unit = context.variables(self.unit)
        context.require_present(unit, where)
        described: dict[str, object] = {"unit": [key.sql for key in unit], "icc": self.icc}
        for name in ("multiplier", "between_variance", "count"):
            number = context.numeric(text) if (text := getattr(self, name)) else None
            if number:
                context.require_range(number, "a number of 0 or more", where, 0)
            described[name] = number and number.sql
        return described


class Composite(Step):
    """Combine samples that cover the same population."""

    formula = "w′ = w × the sample’s merit ÷ Σ merits of the samples in the cell"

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

    def apply(self, context: Context) -> Outcome:
        db, state = context.db, context.state
        where, carrying = covered_by(context, "respondents", self.where)
        carrying = respondents_rescaled(context, carrying, self.where)
        *by, sample = context.variables([*self.by, self.sample])
        classes = classify(context, [*by, sample], where)
        key, cells = classes.key, classes.dictionary
        covered = subquery.engine.relations.rows_where(context.units, where)
        samples = db.column(sql.engine.relations.code_counts(covered, sample, MOST_SAMPLES))
        named = [*self.factors, *filter(None, [self.reference])]
        matched = match_levels(named, samples, sample.column)
        shares = {matched[name]: share for name, share in self.factors.items() if name in matched}
        if len(matched) < len(set(named)) or (self.factors and len(shares) < len(samples)):
            raise SurveyError(
                f"The samples in '{self.sample}' are {listing(samples)}, but the step names "
                f"{listing(named)}."
            )

        if self.method == "fixed":
            merits = sql.steps.composite.fixed_merits(cells, len(by), sample, shares)
        elif self.method == "size":
            merits = sql.steps.composite.size_merits(cells)
        else:
            levels = [level.columns(context, where) for level in self.clusters]
            reference = matched.get(self.reference or "")
            merits = sql.steps.composite.effective_merits(
                context.units, key, state.weight, cells, len(by), sample, levels, reference
            )
        query = sql.steps.composite.composite_factors(merits, len(by))
        factors = db.temporary("composite_factors", query)
        record = sql.steps.composite.composite_record(
            context.units, key, state.weight, cells, factors
        )
        replicated = sql.steps.composite.in_every_replicate(factors, context.width)
        within = f", within {listing(self.by)}" if by else ""
        block = members(context, classes)
        shared = sql.steps.composite.shares_of_one(factors, cells, len(by), context.width)
        return Outcome(
            f"The samples {listing(samples)} are combined by {_HOW[self.method]}{within}.",
            Layer.of_factors(context.factors(replicated, key)),
            [("classes", record)],
            [block],
            carrying=carrying,
            # Each sample met the totals alone; what counts is that they do together.
            claims=replace(state.claims, promises=[]),
            postconditions=[factors_applied(context, block, shared)],
            terms=class_terms(context, block),
        )
