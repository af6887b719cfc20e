"""`nonresponse`: within classes that are given, grown or modelled, or by a model itself."""

from dataclasses import replace
from typing import Self

from pydantic import model_validator

from surveydb.chain.context import RESPONDENTS, Context
from surveydb.chain.step import BY, Outcome
from surveydb.engine.render import sql
from surveydb.recipe.spec import Expr, Exprs, option
from surveydb.recipe.steps import Collapse
from surveydb.steps._transfer import Transfer, Transferring
from surveydb.steps.nonresponse.propensity import Propensity, inverse_propensity, propensity_classes
from surveydb.steps.nonresponse.tree import Tree, tree_classes

_TRANSFER = Transfer(
    "nonrespondent",
    RESPONDENTS,
    "These classes have nonrespondents and no respondent to take their weight",
)


class Nonresponse(Transferring):
    """Move the weight of nonrespondents to the respondents of their class."""

    formula = (
        "w′ = w × Σ w·size of the class’s eligible units ÷ Σ w·size of its respondents, with size "
        "1 unless stated; or w ÷ propensity"
    )

    by: Exprs = option([], BY)
    size: Expr | None = option(None, "Keep each class's sum of weight x size, not of weight.")
    collapse: Collapse | None = option(None, "Merge thin classes.")
    tree: Tree | None = option(None, "Form classes with a tree, grown within `by`.")
    propensity: Propensity | None = option(None, "Adjust by modelled response propensity.")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        self.at_most_one("tree", "propensity")
        self.only_for("adjustment in classes", self._in_classes, "by", "size", "collapse")
        return self

    @property
    def _in_classes(self) -> bool:
        return not self.propensity or self.propensity.use == "classes"

    @property
    def offers_classes(self) -> bool:
        return self._in_classes and bool(self.collapse or self.tree or self.propensity)

    def apply(self, context: Context) -> Outcome:
        where = self.covered(context, _TRANSFER)
        if self.propensity and not self._in_classes:
            return inverse_propensity(context, self.propensity, where, _TRANSFER.giving)
        by = context.variables(self.by)
        model = Outcome("")
        if self.tree:
            by = [tree_classes(context, self.tree, by, where)]
        if self.propensity:
            quantiles, model = propensity_classes(context, self.propensity, where)
            by.append(quantiles)
        size = context.numeric(self.size) if self.size else None
        if size:
            context.require_range(size, "a size of 0 or more", where, 0)
        factors = sql.steps.nonresponse.nonresponse_factors
        made = self.within_classes(context, _TRANSFER, by, where, factors, size)
        kept = f", so that each keeps its sum of weight x {self.size}" if size else ""
        sentence = f"The weight of nonrespondents is moved to respondents, {made.sentence}{kept}."
        return replace(
            made,
            sentence=sentence,
            records=model.records + made.records,
            postconditions=[*made.postconditions, *model.postconditions],
        )
