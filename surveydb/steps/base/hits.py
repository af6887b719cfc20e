"""Count a drawn sample's hits once, whichever stages, phases and parent weights lead to it."""

from collections import Counter

from surveydb.chain.context import Context
from surveydb.design.drawn import counted_by_parent, source_of
from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.render import sql
from surveydb.sampling.lineage import Selection, draws_named, sources

_PAIRS = {"selection_probability": "hits", "stage_probability": "stage_hits"}


def counted_once(
    context: Context, probabilities: list[str], hits: str | None
) -> tuple[list[str], str | None, str | None]:
    """The probabilities and hits to show, and the column to divide by those probabilities.

    That column is None where the hits shown are all that it takes.
    """
    state = context.state
    samples, shown = [], probabilities
    for title, draws in sources(state.units.input).items():
        start = counted_by_parent(draws, state.link.samples) if state.link else 0
        if start == len(draws) and not probabilities:
            return [], None, None  # the parent weights this very sample
        if not probabilities:
            shown = _default(len(draws), start)
        named = [found for text in shown for found in draws_named(text, len(draws))]
        meant = sorted(at for _, some in named for at in some)
        _review(context, draws, start, named, only=len(named) >= len(shown))
        unbroken = meant and meant == list(range(meant[0], meant[-1] + 1))
        if not unbroken or (hits or "hits").lower() not in _PAIRS.values():
            return shown, hits, None
        samples.append((title, draws, meant[0], meant[-1] + 1, [column for column, _ in named]))

    if len(shown) == 1 and shown[0].lower() in _PAIRS:
        return shown, _PAIRS[shown[0].lower()], None
    values = context.work.store(
        "hits",
        sql.steps.base.hits_counted_once(context.units, source_of(state.units.input), samples),
    )
    column = context.new_column("e")
    context.add_values(values, {column: "value"})
    return shown, hits or "hits", column


def _review(
    context: Context,
    draws: list[Selection],
    start: int | None,
    named: list[tuple[str, range]],
    *,
    only: bool,
) -> None:
    """Each draw after the parent's should be named once. `only`: nothing else is named."""
    counted = start if start is not None else int(len(draws) > 1)
    if twice := [column for column, some in named if some[0] < counted]:
        raise SurveyError(
            f"`{twice[0]}` includes the stages above, which the parent weight has counted "
            "already. Use `stage_probability`, or leave `base` out."
        )
    meant = Counter(at for _, some in named for at in some)
    if repeated := [draws[at].name for at in meant if meant[at] > 1]:
        raise SurveyError(f"`base` counts the draw of '{repeated[0]}' twice.")
    left = [draw.name for at, draw in enumerate(draws) if at >= counted and at not in meant]
    if left and only and start is not None:
        context.work.warning(
            f"`base` leaves out the draw of {listing(map(repr, left))}. Totals will be too low "
            "unless a later step makes up for it."
        )


def _default(draws: int, start: int | None) -> list[str]:
    """The probabilities of all the draws that the parent weight, if any, has not counted."""
    if start is None and draws > 1:
        raise SurveyError(
            "The parent weight is not that of a sample that this one was drawn from. Give `base` "
            "the probabilities within the parent, such as [probability_2, probability_3]."
        )
    if start == 0:
        return ["selection_probability"]
    if start is None or start == draws - 1:
        return ["stage_probability"]
    return [f"probability_{at}" for at in range(start + 1, draws + 1)]
