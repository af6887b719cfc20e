"""`poststratify`: scale each class to a known total."""

from dataclasses import replace

from surveydb.chain.carrying import covered_by
from surveydb.chain.classes import offered_classes
from surveydb.chain.context import Context
from surveydb.chain.layers import Layer
from surveydb.chain.step import BY, Outcome
from surveydb.chain.terms import number_column
from surveydb.controls.keys import Controlled
from surveydb.controls.meeting import targets_met
from surveydb.controls.preparing import prepare
from surveydb.engine.errors import SurveyError, count, listing
from surveydb.engine.render import sql
from surveydb.recipe.spec import Expr, Exprs, option


class Poststratify(Controlled):
    """Scale each class to its control total."""

    formula = (
        "w′ = w × control total ÷ Σ w·quantity of the poststratum, with quantity 1 unless stated"
    )
    crossed = True

    by: Exprs = option([], BY)
    quantity: Expr | None = option(None, "The controls are totals of this variable, not counts.")

    @property
    def offers_classes(self) -> bool:
        return bool(self.collapse)

    def apply(self, context: Context) -> Outcome:
        where, carrying = covered_by(context, self.covers, self.where)
        quantity = self.quantity and number_column(context, context.numeric(self.quantity), where)
        targets = prepare(context, self, where, quantity)
        if opposed := [term.label for term in targets.described if term.target * term.before < 0]:
            raise SurveyError(
                f"The sample's total and the control have opposite signs in {listing(opposed)}."
            )
        [block] = targets.terms.blocks
        query = sql.steps.poststratify.poststratum_factors(targets.totals, targets.table)
        layer = Layer.of_factors(context.factors(query, block.key))

        strata = count(len(targets.described), "poststratum", "poststrata")
        who = f"each of {strata} formed from {listing(self.by)}" if self.by else "the sample"
        what = f"total of {self.quantity}" if self.quantity else "total"
        sentence = f"Weights are scaled so that {who} meets its control {what}."
        made = targets_met(context, self, targets, carrying, layer, sentence)
        if not self.offers_classes:
            return made
        labels = {at: term.label for at, term in enumerate(targets.described, 1)}
        return replace(made, classes=[offered_classes(context, block, labels)])
