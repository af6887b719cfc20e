"""Steps that multiply each row by a number of its own: `base` and `factor`."""

from surveydb.errors import SurveyError
from surveydb.recipe.steps import Base, Factor
from surveydb.render import sql
from surveydb.weighting.context import Context
from surveydb.weighting.model import Layer

# The hits that go with a drawn sample's probabilities, which are expected hits.
_HITS = {
    "selection_probability": "hits",
    "stage_probability": "stage_hits",
    "probability_1": "stage_hits",
}


def base(context: Context, spec: Base) -> None:
    state = context.state
    covered = context.covered((), spec.where, weighted=state.link is not None)
    drawn = state.input.origin == "sample"
    probabilities, hits = list(spec.probability), spec.hits
    if drawn and not spec.weight and not probabilities:
        probabilities = ["stage_probability" if state.link else "selection_probability"]
        if state.link and state.input.extra.get("above", state.link.sample) != state.link.sample:
            raise SurveyError(
                f"The parent weight is not that of '{state.input.extra['above']}', the sample "
                "just above this one. Give `base` the probabilities of the stages in between, "
                "such as [probability_2, probability_3]."
            )
    if (
        drawn
        and state.link
        and "selection_probability" in probabilities
        and "above" in state.input.extra
    ):
        raise SurveyError(
            "`selection_probability` includes the stages above, which the parent weight has "
            "counted already. Use `stage_probability`, or leave `base` out."
        )
    if drawn and not hits and probabilities:
        hits = _HITS.get(probabilities[0].lower())
    state.shown = [
        [text, context.scope.number(text).sql]
        for text in (*probabilities, hits, spec.weight)
        if text
    ]

    if probabilities:
        numbers = [context.number(text) for text in probabilities]
        for at, number in enumerate(numbers):
            if hits and not at:
                context.require_range(number, "above 0", covered, 0, open=True)
            else:
                context.require_range(
                    number, "a probability above 0 and at most 1", covered, 0, 1 + 1e-12, open=True
                )
        times = context.number(hits) if hits else None
        if times:
            context.require_range(times, "1 or more", covered, 1)
        value = sql.base([number.sql for number in numbers], times and times.sql)
        state.description = (
            f"Each unit's weight is {'its hits' if hits else '1'} over {' x '.join(probabilities)}."
        )
    elif spec.weight:
        number = context.number(spec.weight)
        context.require_range(number, "a weight of 0 or more", covered, 0)
        value = number.sql
        state.description = f"Each unit starts with the weight {spec.weight}."
    else:
        value = sql.as_number("1")
        state.description = (
            "Each unit starts with its parent's weight."
            if state.link
            else "Each unit starts with a weight of 1."
        )
        if not state.link and state.chain.replicates.kind == "supplied":
            raise SurveyError(
                "Supplied replicates need `base: {weight: ...}`, the full-sample weight that "
                "goes with them."
            )
        if not state.link:
            context.work.notice("No base weight is given, so every unit starts with 1.")
    if state.link and (probabilities or spec.weight):
        state.description += " That multiplies its parent's weight."

    if state.chain.replicates.kind == "supplied" and not state.link:
        context.extend(
            sql.derive(
                context.units, {"_r0": sql.only_where(value, covered), context.new_weight(): "_r0"}
            )
        )
        state.hidden.append("_r0")
    else:
        _multiply(context, value, covered)


def factor(context: Context, spec: Factor) -> None:
    covered = context.covered((), spec.where)
    number = context.number(spec.value)
    if context.state.respondents_only:
        covered = sql.covered(None, ("respondent",), covered)
    context.require_range(number, "a number of 0 or more", covered, 0)
    _multiply(context, number.sql, covered)
    context.state.description = f"Each weight is multiplied by {spec.value}."


def _multiply(context: Context, value: str, covered: str) -> None:
    first = context.state.weight == "1"  # then the multiplier is the weight, and is kept only once
    column = context.new_weight() if first else context.new_column("x")
    context.extend(sql.derive(context.units, {column: sql.only_where(value, covered)}))
    layer = Layer(sql.product(0, column), columns=[column], kind="scalar")
    if first:
        context.state.chain.layers.append(layer)
    else:
        context.apply(layer)
