"""The projection of linearisation.py: from the scores' moments to the slopes of all terms.

An adjustment's slopes solve  M slopes = its moments - C x the slopes of later adjustments,  where M
is how its coefficients move its own equations, and C how they move the later ones.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from surveydb.chain.model import Adjustment
from surveydb.fitting.stepping import Array
from surveydb.fitting.systems import of_entries, solve_symmetric


def projection(
    models: Sequence[tuple[Adjustment, int, int]], crossed: Sequence[Sequence[Any]]
) -> dict[str, Any]:
    """Each adjustment comes with the number of terms before it and its own number. `crossed` has
    arrays of the lines, columns and values of M and C, with terms counted from 1."""
    parts = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0)), *crossed]
    lines, columns, values = (np.concatenate(own) for own in zip(*parts, strict=True))

    def block(first_line: int, height: int, first_column: int, width: int) -> Array | None:
        down, across = lines - first_line - 1, columns - first_column - 1
        inside = (down >= 0) & (down < height) & (across >= 0) & (across < width)
        if not inside.any():
            return None
        found = np.zeros((height, width))
        np.add.at(found, (down[inside], across[inside]), values[inside])
        return found

    # The parts of a stack do not touch, so each adjustment keeps only the moments that reach it.
    solved: list[tuple[int, Any, Array]] = []  # the terms before it, those moments, and its slopes
    for adjustment, start, size in reversed(models):
        assert adjustment.terms
        count = adjustment.terms.count
        later = [
            (sources, moved @ slopes)
            for first, sources, slopes in solved
            if (moved := block(start, count, first, len(slopes))) is not None
        ]
        own = np.arange(start, start + count)
        reaching = np.unique(np.concatenate([own, *(sources for sources, _ in later)]))
        moments = np.eye(count, len(reaching))
        for sources, effects in later:
            moments[:, np.searchsorted(reaching, sources)] -= effects
        slopes = np.zeros((size, len(reaching)))
        slopes[:count] = _solved(adjustment, block(start, count, start, count), moments)
        for term, group, share in adjustment.shares:
            slopes[count + int(group) - 1] += share * slopes[int(term) - 1]
        solved.append((start, reaching, slopes))

    entries = []
    for start, sources, slopes in solved:
        down, across = slopes.nonzero()
        entries.append((start + down + 1, sources[across] + 1, slopes[down, across]))
    found = map(np.concatenate, zip(*entries, strict=True))
    return dict(zip(("term", "source_term", "value"), found, strict=True))


def _solved(adjustment: Adjustment, system: Array | None, moments: Array) -> Array:
    assert adjustment.terms
    count = len(moments)
    if system is None:
        system = np.zeros((count, count))
        for line, column, value in adjustment.slopes:
            system[int(line), int(column)] = value
    if not adjustment.terms.blends:
        return solve_symmetric(system, moments)
    blending = of_entries(adjustment.terms.blending, count)
    return np.asarray(
        blending @ solve_symmetric(blending.T @ system @ blending, blending.T @ moments)
    )
