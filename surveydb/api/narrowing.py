"""The least that `compile --step` has to build."""

from collections.abc import Sequence

from surveydb.audit.show import named_stages
from surveydb.driver.graph import Graph, Part
from surveydb.store.nodes import Stage


def narrow(
    graph: Graph, select: Sequence[str], steps: Sequence[str]
) -> tuple[list[str], str | None]:
    """The `select` and `until` that reach these steps. Other estimates leave the graph's recipe."""
    planned = _planned(graph, select)
    wanted = named_stages(list(planned), steps, "what --select builds" if select else "--step")
    estimates = graph.files.recipe.estimates
    for name in [name for name in estimates if Stage("estimate", name) not in wanted]:
        del estimates[name]

    parts = {planned[stage] for stage in wanted}
    last = parts - graph.with_ancestors(parent for part in parts for parent in graph.parents[part])
    stops = {_stop(graph, part, wanted) for part in last}
    # A run has one `until`, and with it makes no estimates.
    until = stops.pop() if len(stops) == 1 and not estimates else None
    return sorted(part.name for part in last), until


def _planned(graph: Graph, select: Sequence[str]) -> dict[Stage, Part]:
    """The stages of a run in their order, each with the part that must be selected for it."""
    recipe = graph.files.recipe
    parts = graph.with_ancestors(graph.select(select)) if select else set(graph.order)
    planned = {}
    for part in (part for part in graph.order if part in parts):
        if part.kind == "weight":
            weight = recipe.weights[part.name]
            planned[Stage("units", part.name, "(units)")] = part
            if weight.from_:
                planned[Stage("design", part.name, "(design)")] = part
            planned |= {Stage("step", part.name, name): part for name in weight.step_places()}
        planned[Stage(*part)] = part
    for name, estimate in recipe.estimates.items():
        if (part := graph.weights[estimate.weight or next(iter(recipe.weights))]) in parts:
            planned[Stage("estimate", name)] = part
    return planned


def _stop(graph: Graph, part: Part, wanted: set[Stage]) -> str | None:
    """The first step after which nothing of a weight is wanted."""
    if Stage(*part) in wanted or part.kind != "weight":
        return None
    names = list(graph.files.recipe.weights[part.name].step_places())
    needed = [name for name in names if Stage("step", part.name, name) in wanted] or names[:1]
    return needed[-1] if needed else None
