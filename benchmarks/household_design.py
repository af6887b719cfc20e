"""Why the household study's standard errors exceed the spread of its estimates.

The design is rebuilt in numpy, on the example's population, with the textbook variance for areas
drawn with replacement. Only the way in which the areas are drawn differs between the columns. The
rebuild treats each hit as a PSU. Reserves and the second phase leave out hits at random.
"""

import argparse
from dataclasses import dataclass

import numpy as np

from measure import heading, row
from studies import Population

TAKE = 25
# For each survey: its round, and in each district the hits that are drawn and those that are kept.
SURVEYS = {
    "1": (1, {"A": (20, 20), "B": (20, 20), "C": (40, 40), "D": (33, 33)}),
    "2": (2, {"A": (23, 21), "B": (19, 19), "C": (40, 40), "D": (33, 33)}),
    "new": (2, {"C": (40, 39), "D": (33, 31), "E": (23, 23), "F": (22, 22)}),
}
GROUPS = {"poverty": None, "stunting": "child", "underweight": "woman"}
random = np.random.default_rng(1)


@dataclass
class District:
    size: np.ndarray  # of each area, at the census
    listed: np.ndarray
    reached: np.ndarray
    members: np.ndarray  # of each household, in the order of the areas
    affected: np.ndarray
    home_rate: float
    person_rate: float


def district_of(population: Population, name: str, round_: int, group: str | None) -> District:
    db = population.db
    areas = f"""select any_value(census_households), count(*), bool_or(a.accessible or {round_} = 1)
        from data.areas a join households using (area) where district = '{name}'
        group by area order by area"""
    units = "select household, poor as affected from poverty where true"
    if group:
        units = f"""select household, affected from health join data.residents
            using (person, sampling_group) where sampling_group = '{group}'"""
    homes = f"""select count(affected), count(*) filter (affected), any_value(hardship)
        from households join data.areas using (area)
        left join ({units} and round = {round_}) using (household)
        where district = '{name}' group by household order by household"""
    members, affected, hardship = db.execute(homes).fetchnumpy().values()
    home_rate, person_rate = 1 / (1 + np.exp(1.2 * hardship[0] - np.array([2.9, 2.7])))
    columns = db.execute(areas).fetchnumpy().values()
    return District(*columns, members, affected, home_rate, person_rate if group else 1)


def selected_areas(size: np.ndarray, hits: int, draws: int, way: str) -> np.ndarray:
    """The area of each hit, with a row for each draw."""
    if way == "with replacement":
        return random.choice(len(size), (draws, hits), p=size / size.sum())
    order = np.tile(np.arange(len(size)), (draws, 1))
    if way == "shuffled for each draw":
        order = random.permuted(order, axis=1)
    elif way == "shuffled once":
        order = order[:, random.permutation(len(size))]
    ends = np.cumsum(size[order], axis=1) / size.sum()
    points = (random.random((draws, 1)) + np.arange(hits)) / hits
    return np.take_along_axis(order, (ends[:, None, :] <= points[:, :, None]).sum(axis=2), axis=1)


def psu_totals(district: District, hits: int, kept: int, draws: int, way: str) -> np.ndarray:
    """The weighted counts of the affected and of all members, by draw and hit."""
    areas = random.permuted(selected_areas(district.size, hits, draws, way), axis=1)[:, :kept]
    listed = district.listed[areas]
    segments = np.where(listed > 300, np.round(listed / 150), 1)
    start = random.integers(0, segments) + random.random(areas.shape) / TAKE
    places = (start[..., None] + np.arange(TAKE) / TAKE) * (listed / segments)[..., None]
    homes = (district.listed.cumsum() - district.listed)[areas][..., None] + places.astype(int)
    chance = kept * district.size[areas] / district.size.sum() * TAKE / listed
    weight = (district.reached[areas] / chance)[..., None] * np.ones(TAKE)

    def adjusted(weight: np.ndarray, sampled: np.ndarray, responding: np.ndarray) -> np.ndarray:
        before, after = ((weight * n).sum((1, 2), keepdims=True) for n in (sampled, responding))
        return weight * before / after

    at_home = random.random(homes.shape) < district.home_rate
    weight = adjusted(weight, np.ones(TAKE), at_home) * at_home
    members, affected = district.members[homes], district.affected[homes]
    yes, no = (random.binomial(n, district.person_rate) for n in (affected, members - affected))
    weight = adjusted(weight, members, yes + no)
    return np.array([(weight * yes).sum(2), (weight * (yes + no)).sum(2)])


def errors(strata: list[tuple[District, int, int]], draws: int, way: str) -> tuple[float, float]:
    """The root mean square of the standard errors, and the standard deviation of the estimates."""
    totals = [psu_totals(*stratum, draws, way) for stratum in strata]
    affected, everyone = sum(own.sum(2, keepdims=True) for own in totals)
    share = affected / everyone
    variance = sum(y.shape[1] * ((y - share * n) / everyone).var(1, ddof=1) for y, n in totals)
    return np.sqrt(variance.mean()), share.std(ddof=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10_000)
    parser.add_argument("--lists", type=int, default=100, help="other orders, of 500 draws each")
    options = parser.parse_args()
    population = Population("households")
    ways = ["with replacement", "shuffled for each draw", "in the example's order"]
    titles = [f"SE / SD, {way}" for way in ways]
    heading("Estimate", *titles, "SE, points", "SD, points", "SE / SD, 90% of other fixed orders")
    for indicator, group in GROUPS.items():
        for survey, (round_, takes) in SURVEYS.items():
            strata = [(district_of(population, d, round_, group), *n) for d, n in takes.items()]
            found = [errors(strata, options.draws, way) for way in ways]
            others = [
                np.divide(*errors(strata, 500, "shuffled once")) for _ in range(options.lists)
            ]
            row(
                f"`{indicator}_{survey}`",
                *(f"{se / sd:.2f}" for se, sd in found),
                *(f"{100 * error:.2f}" for error in found[-1]),
                "{:.2f} to {:.2f}".format(*np.quantile(others, [0.05, 0.95])),
            )


if __name__ == "__main__":
    main()
