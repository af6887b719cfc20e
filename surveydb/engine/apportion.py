"""Share a whole number over strata, for planning a sample and for drawing one."""

import math
from collections.abc import Sequence

from surveydb.engine.errors import SurveyError


def merit(method: str, size: float, power: float, sd: float | None) -> float:
    """What a stratum's share is proportional to."""
    return {"equal": 1.0, "power": math.pow(size, power), "neyman": size * (sd or 0)}.get(
        method, size
    )


def apportion(
    total: int, merits: Sequence[float], lows: Sequence[int], highs: Sequence[int]
) -> list[int]:
    """Whole numbers that add up: clamp(c x merit, low, high), rounded by largest remainders."""
    lows = [min(low, high) for low, high in zip(lows, highs, strict=True)]
    if not sum(lows) <= total <= sum(highs):
        raise SurveyError(
            f"{total:,} cannot be allocated: the strata's minimums add up to {sum(lows):,}, "
            f"and their maximums and populations allow {sum(highs):,}."
        )
    # Strata without merit get more than their minimum only when all others are full.
    floor = 1e-12 * min((m for m in merits if m > 0), default=1.0)
    merits = [max(m, floor) for m in merits]

    def shares(scale: float) -> list[float]:
        return [
            min(max(scale * m, low), high) for m, low, high in zip(merits, lows, highs, strict=True)
        ]

    below, above = 1e-3 / max(merits), 2 * (total + 1) / min(merits)
    for _ in range(80):
        middle = math.sqrt(below * above)
        below, above = (middle, above) if math.fsum(shares(middle)) < total else (below, middle)
    exact = [
        round(share, 8) for share in shares(above)
    ]  # so that equal remainders tie, and the first wins
    whole = [math.floor(share) for share in exact]
    by_remainder = sorted(range(len(whole)), key=lambda at: round(whole[at] - exact[at], 7))
    for at in by_remainder[: total - sum(whole)]:
        whole[at] += 1
    return whole
