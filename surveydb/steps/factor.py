"""`factor`: multiply each row by a number of its own."""

from dataclasses import replace
from typing import Any

from pydantic import model_validator

from surveydb.chain.carrying import unknown_left_behind
from surveydb.chain.context import Context
from surveydb.chain.layers import Layer
from surveydb.chain.postconditions import multiplied_by
from surveydb.chain.step import Outcome, Step
from surveydb.engine.render import sql
from surveydb.recipe.spec import Expr, option


class Factor(Step):
    """Multiply the weight by a known number. `factor: 2` stands for `factor: {value: 2}`."""

    formula = "w′ = w × the multiplier"
    shorthand = {"type": ["string", "number"]}

    value: Expr = option(..., "The multiplier.")

    @model_validator(mode="before")
    @classmethod
    def _from_value(cls, value: Any) -> Any:
        return {"value": value} if isinstance(value, str) else value

    def apply(self, context: Context) -> Outcome:
        number = context.numeric(self.value)
        state = unknown_left_behind(context, self.where, [number.sql])
        covered = context.covered((), self.where, state)
        context.require_range(number, "a number of 0 or more", covered, 0)
        sentence = f"Each weight is multiplied by {self.value}."
        return replace(multiplied(context, number.sql, covered, sentence), carrying=state.carrying)


def multiplied(context: Context, value: str, covered: str, sentence: str) -> Outcome:
    first = context.state.weight == "1"  # then the multiplier is the weight, and is kept only once
    column = context.weight_column() if first else context.new_column("x")
    context.extend(sql.steps.factor.with_multiplier(context.units, value, covered, column))
    applied = multiplied_by(sql.steps.factor.one_outside(value, covered))
    layer, weight = Layer.of_column(column), column if first else None
    return Outcome(sentence, layer, weight=weight, postconditions=[applied])
