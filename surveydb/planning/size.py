"""Sample sizes, after chapter 2 of Stukel (2018), the Feed the Future sampling guide ("FtF")."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from statistics import NormalDist
from typing import Any

from surveydb.engine.errors import SurveyError, located, one_of, unknown
from surveydb.engine.rows import Rows

_z = NormalDist().inv_cdf
# The lowest and highest value of each input, and whether each end itself is allowed.
_RANGES = {
    "baseline": (0, 1, "()"),
    "sd": (0, math.inf, "()"),
    "endline_sd": (0, math.inf, "()"),
    "margin": (0, math.inf, "()"),
    "deff": (0, math.inf, "()"),
    "icc": (0, 1, "[]"),
    "take": (1, math.inf, "[)"),
    "alpha": (0, 0.5, "(]"),
    "power": (0.5, 1, "[)"),
    "per_household": (0, math.inf, "()"),
    "response_rate": (0, 1, "(]"),
    "achieved": (1, math.inf, "[)"),
    "endline": (1, math.inf, "[)"),
}


@dataclass
class Indicator:
    """What one indicator asks of the sample."""

    kind: str
    name: str | None = None
    baseline: float | None = None
    sd: float | None = None
    endline_sd: float | None = None
    change: float | None = None
    margin: float | None = None
    deff: float | None = None
    icc: float | None = None
    take: float | None = None
    alpha: float = 0.05
    power: float = 0.8
    two_sided: bool = False
    per_household: float | None = None
    response_rate: float = 1.0
    achieved: float | None = None
    endline: float | None = None

    def check(self) -> None:
        one_of("kind of indicator", self.kind, ("proportion", "mean"))
        for key, (low, high, ends) in _RANGES.items():
            value = getattr(self, key)
            allowed = (low,) * (ends[0] == "[") + (high,) * (ends[1] == "]")
            if (
                value is not None
                and not (low < value < high or value in allowed)
                and (key != "baseline" or self.kind == "proportion")
            ):
                raise SurveyError(
                    f"{_flag(key)} must be in {ends[0]}{low}, {high}{ends[1]}; got {value:g}."
                )
        needed = "baseline" if self.kind == "proportion" else "sd"
        faults = {
            f"A {self.kind} needs {_flag(needed)}.": getattr(self, needed) is None,
            "Give --change, to detect a change between two rounds, or --margin, for the "
            "precision of one.": (self.change is None) == (self.margin is None),
            "--change must be a number other than 0.": self.change is not None
            and not 0 < abs(self.change) < math.inf,
            "Give --deff, or --icc with --take.": self.icc is not None
            and (self.deff is not None or self.take is None),
            "--achieved goes with --change, and --endline with --achieved.": bool(
                (self.achieved and self.margin) or (self.endline and not self.achieved)
            ),
            "The baseline plus --change must be between 0 and 1.": self.kind == "proportion"
            and not 0 < (self.baseline or 0.5) + (self.change or 0) < 1,
            "--margin is a proportion, such as 0.05.": self.kind == "proportion"
            and (self.margin or 0) >= 1,
        }
        for fault, present in faults.items():
            if present:
                raise SurveyError(fault)

    @property
    def design_effect(self) -> float:
        return 1 + ((self.take or 1) - 1) * self.icc if self.icc is not None else self.deff or 1.0

    @property
    def variances(self) -> tuple[float, float]:
        """Between units, in the first round and in the second."""
        if self.kind == "mean":
            return (self.sd or 0) ** 2, (self.endline_sd or self.sd or 0) ** 2
        first = self.baseline or 0
        second = first + (self.change or 0)
        return first * (1 - first), second * (1 - second)


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def household_factor(per_household: float) -> float:
    """FtF (4): households to contact for each eligible person, when all of them are taken."""
    at_most_one = (1 + per_household) * math.exp(-per_household)
    return (at_most_one + 0.5 * (1 - at_most_one)) / (1 - math.exp(-per_household))


def _nearest(number: float) -> int:
    return math.floor(number + 0.5)


def size_for(indicator: Indicator) -> dict[str, Any]:
    indicator.check()
    deff, (first, second) = indicator.design_effect, indicator.variances
    row: dict[str, Any] = {"name": indicator.name or indicator.kind, "deff": deff}
    z_alpha = _z(1 - indicator.alpha / (2 if indicator.two_sided or indicator.margin else 1))
    z_power, change = _z(indicator.power), abs(indicator.change or 0)
    if indicator.margin:  # FtF (8), (9)
        exact = deff * z_alpha**2 * first / indicator.margin**2
    elif indicator.achieved and indicator.endline:
        spread = math.sqrt(deff * (first / indicator.achieved + second / indicator.endline))
        tails = [change / spread - z_alpha] + [-change / spread - z_alpha] * indicator.two_sided
        row["power"], exact = sum(map(NormalDist().cdf, tails)), indicator.endline
    elif indicator.achieved:  # FtF (6), (7)
        unit = deff * (z_alpha + z_power) ** 2 / change**2
        if indicator.achieved <= unit * first:
            raise SurveyError(
                f"No end-line size gives this power after a baseline of {indicator.achieved:g}; "
                f"it would have to exceed {unit * first:.0f}. Lower --power, or accept a larger "
                "--change."
            )
        row["k"] = unit * second / (indicator.achieved - unit * first)
        exact = indicator.achieved * row["k"]
    else:  # FtF (1), (2). Without a change, both rounds of a proportion have the middle value.
        null = first + second + (change**2 / 2 if indicator.kind == "proportion" else 0)
        exact = (
            deff
            * (z_alpha * math.sqrt(null) + z_power * math.sqrt(first + second)) ** 2
            / change**2
        )
    factor = household_factor(indicator.per_household) if indicator.per_household else 1.0
    initial = math.ceil(exact - 1e-9)
    households = _nearest(initial * factor)
    final = _nearest(households / indicator.response_rate)  # FtF (5)
    row |= {
        "initial": initial,
        "household_factor": factor,
        "households": households,
        "final": final,
    }
    return row | ({"clusters": math.ceil(final / indicator.take)} if indicator.take else {})


def sizes(
    indicators: Sequence[Mapping[str, Any]], defaults: Mapping[str, Any], minimum: int | None = None
) -> Rows:
    """One row for each indicator; for several, or with a minimum, also the size that serves all."""
    known = [field.name for field in fields(Indicator)]
    rows = []
    for number, given in enumerate(indicators, 1):
        values = {
            key.strip().lower().replace("-", "_"): value
            for key, value in (*defaults.items(), *given.items())
            if value is not None
        }
        with located(f"indicator {values.get('name', number)}" if len(indicators) > 1 else ""):
            for key, value in values.items():
                if key not in known:
                    raise unknown("input", key, known)
                if key not in ("kind", "name") and isinstance(value, str):
                    raise SurveyError(f"{key} must be a number, not '{value}'.")
            values.setdefault("kind", "mean" if "sd" in values else "proportion")
            rows.append(size_for(Indicator(**values)))
    if not rows:
        raise SurveyError("There are no indicators.")
    if len(rows) > 1 or minimum:
        rows.append(
            {"name": "overall", "final": max([minimum or 0, *(row["final"] for row in rows)])}
        )
    return Rows.of(rows)
