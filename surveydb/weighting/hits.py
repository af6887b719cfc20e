"""Count a drawn sample's hits once, whichever stages, phases and parent weights lead to it."""

from surveydb.errors import SurveyError
from surveydb.render import sql
from surveydb.sampling.lineage import draws_named
from surveydb.weighting.context import Context
from surveydb.weighting.drawn import counted_by_parent, source_of, sources


def counted_once(
    context: Context, probabilities: list[str], hits: str | None
) -> tuple[list[str], str | None, str | None]:
    """The probabilities and hits to show, and the column to divide by those probabilities.

    That column is None where they are not the sample's own, and so are taken as they stand.
    """
    state = context.state
    samples, shown = [], probabilities
    for title, draws in sources(state.input).items():
        start = counted_by_parent(draws, state.link.sample) if state.link else 0
        if start == len(draws) and not probabilities:
            return [], None, None  # the parent weights this very sample
        if not probabilities:
            shown = _default(len(draws), start, bool(state.link and state.link.sample))
        named = [found for text in shown for found in draws_named(text, len(draws))]
        meant = sorted(at for _, some in named for at in some)
        if (
            start is None
            and state.link
            and len(draws) > 1
            and "selection_probability" in dict(named)
        ):
            start = len(draws) - 1
        if meant and meant[0] < (start or 0):
            raise SurveyError(
                f"`{min(named, key=lambda found: found[1][0])[0]}` includes the stages above, "
                "which the parent weight has counted already. Use `stage_probability`, or leave "
                "`base` out."
            )
        # A list that stops short leaves the rest to `factor`, where a take counts for each hit.
        whole = meant == list(range(meant[0], len(draws))) if meant else False
        if not whole or (hits or "hits").lower() not in ("hits", "stage_hits"):
            first = shown[0].lower() == "probability_1"
            return shown, hits or ("stage_hits" if first else None), None
        samples.append((title, draws, meant[0], [column for column, _ in named]))

    if len(shown) == 1 and shown[0].lower() in _PAIRS:
        return shown, _PAIRS[shown[0].lower()], None
    values = context.work.store(
        "hits", sql.hits_counted_once(context.units, source_of(state.input), samples)
    )
    column = context.new_column("e")
    context.extend(sql.with_row_values(context.units, values, {column: "value"}))
    return shown, hits or "hits", column


_PAIRS = {"selection_probability": "hits", "stage_probability": "stage_hits"}


def _default(draws: int, start: int | None, parent_is_drawn: bool) -> list[str]:
    """The probabilities of all the draws that the parent weight, if any, has not counted."""
    if start is None and parent_is_drawn and draws > 1:
        raise SurveyError(
            "The parent weight is not that of a sample that this one was drawn from. Give `base` "
            "the probabilities within the parent."
        )
    if start == 0:
        return ["selection_probability"]
    if start is None or start == draws - 1:
        return ["stage_probability"]
    return [f"probability_{at}" for at in range(start + 1, draws + 1)]
