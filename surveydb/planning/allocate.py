"""Share a sample size over strata (FtF chapters 4 and 5.1)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from surveydb.engine.apportion import apportion, merit
from surveydb.engine.errors import SurveyError, listing, one_of
from surveydb.engine.rows import Rows

METHODS = ("proportional", "equal", "power", "neyman")
_ROUNDS = {"dropped": (True, False), "common": (True, True), "new": (False, True)}


@dataclass
class Stratum:
    name: Any
    population: float
    sd: float | None = None
    zone: str | None = None  # for two rounds: dropped, common or new


def allocation(
    strata: Sequence[Stratum],
    n: int,
    *,
    title: str = "stratum",
    method: str = "proportional",
    power: float = 0.5,
    minimum: int = 0,
    maximum: int | None = None,
    take: float | None = None,
    second_n: int | None = None,
) -> Rows:
    one_of("method", method, METHODS)
    if bad := [s.name for s in strata if not 0 <= s.population < math.inf]:
        raise SurveyError(f"The population must be 0 or more, but is not in {listing(bad)}.")
    if method == "neyman" and (bad := [s.name for s in strata if s.sd is None or s.sd < 0]):
        raise SurveyError(
            f"Neyman allocation needs each stratum's standard deviation (--sd); {listing(bad)} "
            "have none."
        )
    if (
        not strata
        or n < 1
        or not 0 <= power <= 1
        or (take is not None and take <= 0)
        or minimum > (maximum or minimum)
    ):
        raise SurveyError(
            "Give at least one stratum, a positive --n and --take, a --power from 0 to 1, and a "
            "--min no larger than --max."
        )

    def share(total: int, inside: Sequence[bool]) -> list[int]:
        highs = [
            min(int(s.population), maximum or total) if used else 0
            for s, used in zip(strata, inside, strict=True)
        ]
        return apportion(
            total,
            [merit(method, s.population, power, s.sd) for s in strata],
            [minimum] * len(strata),
            highs,
        )

    rows: list[dict[str, Any]] = [
        {
            title: s.name,
            "population": int(s.population) if float(s.population).is_integer() else s.population,
        }
        for s in strata
    ]
    if second_n or any(s.zone for s in strata):
        zones = [
            _ROUNDS[one_of("--joint value", (s.zone or "").lower(), list(_ROUNDS))] for s in strata
        ]
        endline, baseline = (
            share(n, [z[0] for z in zones]),
            share(second_n or n, [z[1] for z in zones]),
        )
        for row, old, new in zip(rows, endline, baseline, strict=True):
            row |= {"endline": old, "baseline": new, "n": max(old, new)}
    else:
        for row, number in zip(rows, share(n, [True] * len(strata)), strict=True):
            row["n"] = number
    return Rows.of(row | ({"clusters": math.ceil(row["n"] / take)} if take else {}) for row in rows)
