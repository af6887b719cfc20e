"""Steps that multiply each row by a number of its own: `base` and `factor`."""

from surveydb.chain.carrying import leave_behind
from surveydb.chain.context import Context
from surveydb.chain.model import Layer
from surveydb.design.supplied import full_sample_column
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql
from surveydb.engine.syntax import cast
from surveydb.recipe.steps import Base, Factor
from surveydb.sampling.lineage import draws_named
from surveydb.steps.hits import counted_once


def base(context: Context, spec: Base) -> None:
    state = context.state
    covered = context.covered((), spec.where, weighted=state.link is not None)
    probabilities, hits, once = list(spec.probability), spec.hits, None
    if state.input.origin == "sample" and not spec.weight:
        probabilities, hits, once = counted_once(context, probabilities, hits)
    state.shown = [
        [text, context.scope.number(text).sql]
        for text in (*probabilities, hits, spec.weight)
        if text
    ]

    if probabilities:
        numbers = [context.number(text) for text in probabilities]
        for at, number in enumerate(numbers):
            if (hits and not at) or (once and draws_named(number.text, 99)):
                context.require_range(number, "above 0", covered, 0, open=True)
            else:
                context.require_range(
                    number, "a probability above 0 and at most 1", covered, 0, 1 + 1e-12, open=True
                )
        times = context.number(hits) if hits else None
        if times:
            context.require_range(times, "1 or more", covered, 1)
        value = sql.steps.base.base_weight(
            [number.sql for number in numbers], once or (times and times.sql)
        )
        state.description = (
            f"Each unit's weight is {'its hits' if hits else '1'} over {' x '.join(probabilities)}."
        )
    elif spec.weight:
        number = context.number(spec.weight)
        context.require_range(number, "a weight of 0 or more", covered, 0)
        value = number.sql
        state.description = f"Each unit starts with the weight {spec.weight}."
    else:
        value = cast("1", "double")
        state.description = (
            "Each unit starts with its parent's weight."
            if state.link
            else "Each unit starts with a weight of 1."
        )
        replicates = state.chain.replicates
        if not state.link and replicates.kind == "supplied" and not replicates.factors:
            raise SurveyError(
                "Supplied replicates need `base: {weight: ...}`, the full-sample weight that "
                "goes with them."
            )
        if not state.link:
            context.work.notice("No base weight is given, so every unit starts with 1.")
    if state.link and (probabilities or spec.weight):
        state.description += " That multiplies its parent's weight."

    if state.chain.replicates.kind == "supplied" and not state.link:
        _start_supplied(context, spec, sql.steps.base.one_outside(value, covered))
    else:
        _multiply(context, value, covered)


def _start_supplied(context: Context, spec: Base, value: str) -> None:
    """_r0 is what the supplied columns go with. Whatever else `base` does, it does to them too."""
    state = context.state
    column, rescaling = full_sample_column(context, value, spec.weight)
    context.extend(sql.engine.relations.with_columns(context.units, {"_r0": column}))
    state.hidden.append("_r0")
    if rescaling:
        state.weight = "_r0"
        _multiply(context, rescaling, "true")
        state.previous = "1"
    else:
        context.extend(
            sql.engine.relations.with_columns(context.units, {context.new_weight(): "_r0"})
        )
    reason = "their supplied replicate weights are missing. Supply them, or leave this step out"
    leave_behind(context, sql.design.supplied.lacks_replicates(state.chain.replicates), reason)


def factor(context: Context, spec: Factor) -> None:
    number = context.number(spec.value)
    if context.state.respondents_only:  # by now a factor may be known for respondents alone
        asked = [context.condition(spec.where)] if spec.where else []
        leave_behind(context, sql.chain.carrying.is_unknown_for_step(asked, [number.sql]))
    covered = context.covered((), spec.where)
    context.require_range(number, "a number of 0 or more", covered, 0)
    _multiply(context, number.sql, covered)
    context.state.description = f"Each weight is multiplied by {spec.value}."


def _multiply(context: Context, value: str, covered: str) -> None:
    first = context.state.weight == "1"  # then the multiplier is the weight, and is kept only once
    column = context.new_weight() if first else context.new_column("x")
    context.extend(
        sql.engine.relations.with_columns(
            context.units, {column: sql.steps.base.one_outside(value, covered)}
        )
    )
    layer = Layer(sql.chain.layers.multiplied_weight(0, column), columns=[column], kind="scalar")
    if first:
        context.state.chain.layers.append(layer)
    else:
        context.apply(layer)
