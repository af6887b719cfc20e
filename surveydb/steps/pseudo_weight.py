"""`pseudo_weight`: weights for an opt-in sample, from a model of who joins it."""

from typing import Self

from pydantic import model_validator

from surveydb.chain.carrying import covered_by, others_replaced
from surveydb.chain.context import Context
from surveydb.chain.layers import Layer, formula
from surveydb.chain.model import Adjustment
from surveydb.chain.step import Outcome, Rows
from surveydb.chain.terms import full_sample_totals, sorted_predictors
from surveydb.controls.estimating import open_origin
from surveydb.controls.keys import Controlled, ControlsFrom, Referring
from surveydb.controls.meeting import unheeded_error
from surveydb.controls.preparing import exact_targets
from surveydb.controls.targets import Targets
from surveydb.design.variance import source
from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.render import sql
from surveydb.recipe.spec import Exprs, Name, Naming, Text, option
from surveydb.recipe.steps import Collapse


class Reference(Naming):
    """A probability sample of the same population. A plain name stands for `{weight: ...}`."""

    weight: Name = option(..., "Its weight, which must add up to the population.")
    step: Name | None = option(None, "Take that weight as it stood after this step.")
    where: Text | None = option(None, "Only these of its respondents are in the population.")


class _Totals(Controlled):
    numeric = True
    origin_key = "reference"


class PseudoWeight(Referring):
    """Divide by the chance of joining an opt-in sample, modelled against a reference survey."""

    formula = "w′ = w ÷ p, with logit p = x′b such that Σ w·x equals the reference's Σ d·p·x"

    reference: Reference = option(..., "The reference survey.")
    predictors: Exprs = option([], "Variables of both. Text and labelled codes enter by level.")
    categorical: Exprs = option([], "Further predictors: numbers that enter by level.")
    collapse: Collapse | None = option(None, "Merge thin levels.")

    @model_validator(mode="after")
    def _has_predictors(self) -> Self:
        if not self.given("predictors", "categorical"):
            raise ValueError("Give `predictors`.")
        return self

    @property
    def controlled(self) -> Controlled:
        return self._totals([*self.predictors, *self.categorical], [])

    @property
    def fits_respondents(self) -> bool:
        return True

    def _totals(self, by_level: list[str], numeric: list[str]) -> Controlled:
        """The predictors' levels are matched to the reference as those of controls are."""
        margins = [[text] for text in by_level] or [[]]
        origin = ControlsFrom(**self.reference.model_dump(), margins=margins, totals=numeric)
        return _Totals(controls_from=origin, collapse=self.collapse, where=self.where)

    def apply(self, context: Context) -> Outcome:
        from surveydb.steps._participation import fit_participation

        state, title = context.state, self.reference.weight
        where, carrying = covered_by(context, "respondents", self.where)
        origin = open_origin(context, ControlsFrom(**self.reference.model_dump()), exact=False)
        coded = [text for text in self.predictors if origin.scope.resolve(text).column.coded]
        spec = self._totals(
            *sorted_predictors(context, self.predictors, [*self.categorical, *coded])
        )
        if not origin.foreign:
            raise SurveyError(f"The reference must be a separate survey, and '{title}' is not.")
        targets = exact_targets(context, spec, where, origin=origin)
        model = fit_participation(context, origin, targets, title)

        terms = targets.terms
        inverse = formula(
            sql.steps.pseudo_weight.pseudo_weight, scope=terms.scope, numbers=terms.numbers
        )
        kind = "row" if terms.numbers else "factor"
        layer = Layer(inverse, model.lookups, terms.numbers, kind, targets.cells)
        weight = context.weight_after(layer)
        before = context.add(sql.steps.pseudo_weight.sensitivity(state.weight, weight), "x")
        fitted = Adjustment(terms, before, state.weight, errors=model.errors, slopes=model.slopes)
        claims = state.claims.adjusted(fitted).borrowing(origin.borrowed).adding(*targets.sources)
        if origin.unheeded:
            claims = claims.adding(unheeded_error(context, origin.unheeded, "reference"))
        elif model.errors:
            claims = claims.adding(source("reference sample", context.place.name, origin.state.df))
        return Outcome(
            "Weights are divided by the chance of joining the sample, modelled on "
            f"{listing([*self.predictors, *self.categorical], 20)} against '{title}'.",
            layer,
            [("classes", _record(context, targets)), ("iterations", model.iterations)],
            terms.blocks,
            weight=weight,
            carrying=others_replaced(context, carrying, self.where),
            claims=claims,
            postconditions=model.postconditions,
            terms=terms,
        )


def _record(context: Context, targets: Targets) -> Rows:
    sums = full_sample_totals(context.db, context.units, targets.terms, context.state.weight)
    details = (f"the reference has {term.target:,.6g}" for term in targets.described)
    return [
        (at, t.title, t.label, t.units, t.respondents, before, None, None, detail)
        for at, (t, before, detail) in enumerate(
            zip(targets.described, sums, details, strict=True), 1
        )
    ]
