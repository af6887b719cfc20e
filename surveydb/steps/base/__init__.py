"""`base`: the weight that a chain starts from."""

from dataclasses import replace
from typing import Self

from pydantic import model_validator

from surveydb.chain.carrying import left_behind
from surveydb.chain.context import Context
from surveydb.chain.layers import Layer
from surveydb.chain.postconditions import OfRows
from surveydb.chain.step import Outcome, Step
from surveydb.engine.columns import SIGNATURE
from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.render import sql
from surveydb.engine.syntax import literal
from surveydb.engine.tables import find
from surveydb.recipe.spec import Expr, Exprs, option
from surveydb.sampling.lineage import draws_named, sources
from surveydb.steps.base.hits import counted_once
from surveydb.steps.base.supplied import full_sample_column
from surveydb.steps.factor import multiplied


class Base(Step):
    """The inverse of the selection probability. With no keys, that of a drawn sample, or 1."""

    formula = "w = hits ÷ (p₁ × p₂ × …), or the weight given"

    weight: Expr | None = option(None, "A ready-made weight.")
    probability: Exprs = option([], "The selection probability, or a list with one for each stage.")
    hits: Expr | None = option(None, "Times selected. The first probability is then expected hits.")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        self.at_most_one("weight", "probability")
        self.only_for("`probability`", bool(self.probability), "hits")
        return self

    def apply(self, context: Context) -> Outcome:
        state = context.state
        taken_over = bool(state.link or state.parts)
        covered = (context.covered if taken_over else context.selected)((), self.where)
        probabilities, hits, once = list(self.probability), self.hits, None
        if state.units.input.origin == "sample" and not self.weight:
            probabilities, hits, once = counted_once(context, probabilities, hits)
        used = filter(None, (*probabilities, hits, self.weight))
        shown = [[text, _lasting(context, text)] for text in used]

        if probabilities:
            value = _inverse(context, probabilities, hits, once, covered)
            above = "its hits" if hits else "1"
            sentence = f"Each unit's weight is {above} over {' x '.join(probabilities)}."
        elif self.weight:
            number = context.numeric(self.weight)
            context.require_range(number, "a weight of 0 or more", covered, 0)
            value, sentence = number.sql, f"Each unit starts with the weight {self.weight}."
        else:
            value, sentence = literal(1.0), _unweighted(context)
        if taken_over and (probabilities or self.weight):
            sentence += f" That multiplies its {'parent' if state.link else 'part'}'s weight."

        if state.chain.replicates.kind == "supplied" and not taken_over:
            made = self._with_supplied(context, value, covered, sentence)
        else:
            made = multiplied(context, value, covered, sentence)
        return replace(made, shown=shown, may_zero=state.chain.replicates.kind == "supplied")

    def _with_supplied(self, context: Context, value: str, covered: str, sentence: str) -> Outcome:
        """_r0 is what the supplied columns go with. Whatever else `base` does, it does to them."""
        state, value = context.state, sql.steps.factor.one_outside(value, covered)
        column, rescaling, claims = full_sample_column(context, value, self.weight)
        context.extend(sql.steps.base.with_supplied_base(context.units, column))
        context.kept.append("_r0")
        if state.bare:
            signature = {SIGNATURE: sql.design.supplied.replicate_signature(state.chain.replicates)}
            context.extend(sql.engine.relations.with_columns(context.units, signature))
            context.kept.append(SIGNATURE)
        layer = Layer.of_column(context.add(rescaling, "x")) if rescaling else None
        weight = context.weight_after(layer or Layer.of_factors(), "_r0")
        carrying = left_behind(
            context,
            replace(state, weight=weight),
            sql.design.supplied.lacks_replicates(state.chain.replicates),
            "their supplied replicate weights are missing. Supply them, or leave this step out",
        )
        applied = OfRows("factors applied", sql.steps.base.supplied_misfit(value))
        return Outcome(
            sentence,
            layer,
            weight=weight,
            carrying=carrying,
            claims=claims,
            postconditions=[applied],
        )


def _inverse(
    context: Context, probabilities: list[str], hits: str | None, once: str | None, covered: str
) -> str:
    draws = max(map(len, sources(context.state.units.input).values()), default=0)
    numbers = [context.numeric(text) for text in probabilities]
    for at, number in enumerate(numbers):
        if (hits and not at) or (once and draws_named(number.text, draws)):  # expected hits
            context.require_range(number, "above 0", covered, 0, open=True)
        else:
            what = "a probability above 0 and at most 1"
            context.require_range(number, what, covered, 0, 1 + 1e-12, open=True)
    times = context.numeric(hits) if hits else None
    if times:
        context.require_range(times, "1 or more", covered, 1)
    return sql.steps.base.base_weight([n.sql for n in numbers], once or (times and times.sql))


def _unweighted(context: Context) -> str:
    if context.state.link:
        return "Each unit starts with its parent's weight."
    if parts := context.state.parts:
        return f"Each unit starts with its weight in its part: {listing(p.weight for p in parts)}."
    replicates = context.state.chain.replicates
    if replicates.kind == "supplied" and not replicates.factors:
        raise SurveyError(
            "Supplied replicates need `base: {weight: ...}`, the full-sample weight that goes "
            "with them."
        )
    context.work.notice("No base weight is given, so every unit starts with 1.")
    return "Each unit starts with a weight of 1."


def _lasting(context: Context, text: str) -> str:
    """What `explain` shows. A function may be the user's, and change, so its values are kept."""
    number = context.scope.number(text)
    if "(" not in text or find(context.columns, text):
        return number.sql
    return context.add(context.column(number).sql, "x")
