"""`calibrate`: the least change of weights that meets the controls."""

from typing import Literal, Self

from pydantic import model_validator

from surveydb.chain.carrying import covered_by
from surveydb.chain.context import Context
from surveydb.chain.model import Block, Terms
from surveydb.chain.step import Outcome
from surveydb.controls.keys import Fitted
from surveydb.controls.preparing import prepare
from surveydb.engine import limits
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import try_cast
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

    @model_validator(mode="after")
    def _usable_bounds(self) -> Self:
        if self.method == "logit" and not (self.bounds and self.bounds[0] < 1 < self.bounds[1]):
            raise ValueError("`logit` needs `bounds: [low, high]` with low < 1 < high.")
        if self.bounds and self.bounds[0] >= self.bounds[1]:
            raise ValueError("The first of `bounds` must be below the second.")
        return self

    def apply_limited(self, context: Context) -> Outcome:
        from surveydb.steps._newton import Method, fit

        where, carrying = covered_by(context, self.covers, self.where)
        targets = prepare(context, self, where)
        terms = self._household_terms(context, targets.terms) if self.equal_within else None
        method = Method(self.method, f"calibrated ({self.method})", self.bounds, terms)
        return fit(context, self, targets, carrying, method, [], may_zero=True)

    def _household_terms(self, context: Context, terms: Terms) -> Terms:
        """The same columns, each replaced by its mean over the household's members."""
        work, chain = context.work, context.state.chain
        limits.enforce(
            "numeric calibration columns", terms.count, "With `equal_within`, every control is one."
        )
        covered = sql.chain.cells.has_cell(terms.scope)
        household = context.variables(self.equal_within)
        context.require_present(household, covered)
        named = {f"_h{at}": key.sql for at, key in enumerate(household, 1)}
        rows = subquery.chain.spread.chain_rows(context.units, chain, named, covered)
        rows = sql.chain.spread.replicate_rows(rows, chain)
        if uneven := context.db.column(sql.steps.calibrate.uneven_household(rows, list(named))):
            raise SurveyError(
                f"The members of {'/'.join(self.equal_within)} {uneven[0]} come to this step with "
                "different weights, in the full sample or a replicate. Give them one weight and "
                "one PSU first, for example from a `parent`."
            )

        members = subquery.chain.terms.with_terms(context.units, terms.blocks)
        means = sql.steps.calibrate.household_means(
            subquery.engine.relations.rows_where(members, covered),
            terms,
            [column for block in terms.blocks for column in block.columns],
            list(named.values()),
        )
        numbers = {context.new_column("x"): f"x{at}" for at in range(1, terms.count + 1)}
        context.add_values(work.store("household means", means), numbers, 0.0)
        # A block without terms, whose one cell marks the rows covered.
        cells = sql.engine.relations.constants(
            {"cell": "integer", "t1": "integer"}, [(0, 0), (1, 0)]
        )
        marker = Block(
            context.add(try_cast(covered, "integer"), "k"), work.store("covered", cells), 1
        )
        return Terms([marker], 0, list(numbers))
