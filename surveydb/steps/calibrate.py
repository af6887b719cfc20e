"""`calibrate`: the least change of weights that meets the controls."""

from dataclasses import replace
from typing import Literal, Self

from pydantic import model_validator

from surveydb.chain.carrying import covered_by
from surveydb.chain.context import Context
from surveydb.chain.postconditions import OfRows
from surveydb.chain.step import Outcome
from surveydb.controls.keys import Fitted, Given, table_names
from surveydb.controls.preparing import exact_targets, with_errors
from surveydb.engine.render import sql
from surveydb.recipe.spec import Exprs, option


class Calibrate(Fitted):
    """Meet categorical and numeric controls with the least change to the weights."""

    formula = "w′ = w × g(x′λ), with λ such that Σ w′x equals the controls"
    numeric = True

    method: Literal["linear", "raking", "logit"] = option("linear", "The distance function.")
    bounds: tuple[float, float] | None = option(None, "Lowest and highest factor.")
    equal_within: Exprs = option(
        [], "Give one weight to all members of this group, a household say."
    )
    group_controls: Given = option(None, "Further controls, which count those groups.")

    @model_validator(mode="after")
    def _usable_bounds(self) -> Self:
        if self.method == "logit" and not (self.bounds and self.bounds[0] < 1 < self.bounds[1]):
            raise ValueError("`logit` needs `bounds: [low, high]` with low < 1 < high.")
        if self.bounds and self.bounds[0] >= self.bounds[1]:
            raise ValueError("The first of `bounds` must be below the second.")
        self.only_for("a step with `equal_within`", bool(self.equal_within), "group_controls")
        if self.group_controls and self.covariance:
            raise ValueError("With `group_controls`, give the errors as columns `se`.")
        return self

    @property
    def control_tables(self) -> list[str]:
        return [*super().control_tables, *table_names(self.group_controls)]

    @property
    def households(self) -> list[str]:
        return self.equal_within

    def apply_limited(self, context: Context) -> Outcome:
        from surveydb.steps._households import Households
        from surveydb.steps._newton import Method, fit

        where, carrying = covered_by(context, self.covers, self.where)
        targets, terms = exact_targets(context, self, where), None
        if self.equal_within:
            households = Households(context, self.equal_within, where)
            for text in self.limits_by:
                households.require_one_value(text, "a limit's `by`")
            if self.group_controls:
                cleared = dict.fromkeys(["controls_from", "population"])
                spec = self.model_copy(update=cleared | {"controls": self.group_controls})
                targets = households.with_their_controls(targets, spec)
            terms = households.means(targets.terms)
        targets = with_errors(context, self, targets, terms)
        method = Method(self.method, f"calibrated ({self.method})", self.bounds, terms)
        made = fit(context, self, targets, carrying, method, [], may_zero=True)
        if not self.equal_within:
            return made
        misfit = sql.chain.postconditions.unequal_misfit(targets.terms.scope, households.keys)
        equal = OfRows("one weight in a household", misfit, tolerance=1e-7)
        return replace(made, postconditions=[*made.postconditions, equal])
