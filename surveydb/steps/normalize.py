"""`normalize`: change the scale of the weights."""

from dataclasses import replace

from surveydb.chain.carrying import covered_by, respondents_rescaled
from surveydb.chain.classes import cell_outcome, form_cells
from surveydb.chain.context import RESPONDENTS, Context
from surveydb.chain.model import Adjustment, Promise
from surveydb.chain.postconditions import OfTotals
from surveydb.chain.step import BY, COVERS, Covers, Outcome, Step
from surveydb.engine.errors import listing
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import product
from surveydb.recipe.spec import Exprs, Positive, option


class Normalize(Step):
    """Scale weights to a mean of 1, or to a given total."""

    formula = "w′ = w × total ÷ Σ w"

    total: Positive | None = option(None, "Each class's total. Default: its number of units.")
    by: Exprs = option([], BY)
    covers: Covers = option("respondents", COVERS)

    @property
    def fits_respondents(self) -> bool:
        return self.covers == "respondents"

    def apply(self, context: Context) -> Outcome:
        where, carrying = covered_by(context, self.covers, self.where)
        if self.covers == "respondents":  # those without weight count too, for a mean of 1
            where = context.selected(RESPONDENTS, self.where)
            carrying = respondents_rescaled(context, carrying, self.where)
        goal = f"add up to {self.total:,.10g}" if self.total else "have a mean of 1"
        block, cells = form_cells(context, self.by, where)
        made = cell_outcome(
            context,
            block,
            cells,
            sql.steps.normalize.normalizing_factors(cells, self.total),
            f"Weights are scaled to {goal}" + (f" within {listing(self.by)}." if self.by else "."),
        )
        assert made.layer and made.terms
        state, weight = context.state, context.weight_after(made.layer)
        factor = sql.steps.normalize.own_factor(state.weight, weight)
        claims = replace(
            state.claims,
            promises=[
                self._rescaled(context, p, made.layer.lookups[0].table, factor)
                for p in state.claims.promises
            ],
        ).adjusted(Adjustment(made.terms, state.weight, weight))
        targets = subquery.steps.normalize.normalizing_targets(cells, self.total)
        return replace(
            made,
            weight=weight,
            carrying=carrying,
            claims=claims if self.where else claims.with_totals_fixed(),
            postconditions=[OfTotals("totals met", made.terms, targets)],
        )

    def _rescaled(self, context: Context, promise: Promise, factors: str, factor: str) -> Promise:
        """A change of scale leaves shares as they are, and takes limits with it."""
        low, high, columns = promise.low, promise.high, promise.columns
        if columns:  # limits by group go with each row's own factor
            ends = {"low": low, "high": high}
            columns = {
                end: context.add(product([factor, columns.get(end)]), "x")
                for end in ends
                if ends[end] is not None
            }
        elif not (self.by or self.where or promise.terms):
            common = context.db.value(sql.steps.normalize.common_factor(factors))
            low, high = (limit and limit * common for limit in (low, high))
        return replace(promise, relative=True, low=low, high=high, columns=columns)
