"""Simulated tables. All have the same variables, so that any step can follow any start."""

import numpy as np
import pandas as pd

STRATA, PSUS, ROWS_IN_PSU = 8, 3, 20
UNCLUSTERED, UNCLUSTERED_ROWS = ["unclustered", "take-all"], 192
# The outcomes are of the whole sample, of a domain, and of two levels that steps use.
OUTCOMES = ["y", "y_of_web", "age = 2", "sex = 'f'"]
DISPOSITION = {
    "column": "status",
    "respondent": "r",
    "nonrespondent": "n",
    "ineligible": "i",
    "unknown": "u",
    "duplicate": "d",
}


def units(random, zone, cluster, low=12, high=36):
    """A row for each entry of `zone`, with weights from `low` to `high`.

    Some neighbours are a `couple`, who differ only in `z`, their answers and their disposition.
    """
    zone, cluster, n = np.asarray(zone), pd.factorize(np.asarray(cluster))[0], len(zone)
    second = (np.arange(n) % 6 == 1) & (cluster == np.roll(cluster, 1))
    couple = np.arange(n) - second
    w = random.uniform(low, high, n)
    rows = pd.DataFrame(
        {
            "w": w,
            "p": 1 / w,
            "p2": random.uniform(0.7, 1, n),
            "times": random.choice([1, 2], n, p=[0.9, 0.1]),
            "sex": random.choice(["f", "m"], n),
            "gender": random.choice(["woman", "man", "another"], n, p=[0.47, 0.45, 0.08]),
            "age": random.integers(1, 4, n),
            "band": random.choice(6, n, p=[0.25, 0.1, 0.1, 0.25, 0.2, 0.1]) + 1,
            "mode": random.choice(["web", "phone"], n, p=[0.6, 0.4]),
            "keen": random.random(n) < 0.55,
            "urban": random.random(n) < 0.7,
            "wanted": random.random(n) < 0.9,
            "x": random.gamma(8, 1, n),
        }
    ).iloc[couple]
    rows = rows.reset_index(drop=True).assign(couple=couple, zone=zone, z=random.uniform(1, 5, n))
    rows.insert(0, "id", np.arange(1, n + 1))

    answers = random.random(n) < 1 / (1 + np.exp(-0.7 - 1.4 * rows.keen - 0.1 * (rows.x - 8)))
    other = random.choice(["", "i", "u", "d"], n, p=[0.87, 0.05, 0.06, 0.02])
    rows["status"] = np.where(other != "", other, np.where(answers, "r", "n"))
    responded = rows.status == "r"

    effect = random.normal(0, 2, cluster.max() + 1)[cluster]
    rows["y"] = 2 * rows.x + 4 * rows.age + 5 * (rows.sex == "f") + random.normal(20 + effect, 5)
    rows["y_of_web"] = rows.y.where(rows["mode"] == "web")
    rows["days"] = pd.Series(random.uniform(1, 2, n)).where(responded)

    # Within a sex, all donors have the same tenure, so it does not matter which is drawn.
    # Only men have a second source, and it is there for all their gaps.
    gaps = random.random((2, n)) < 0.15
    rows["tenure"] = rows.sex.map({"f": "owns", "m": "rents"}).mask(gaps[0])
    rows["rooms"] = rows.sex.map({"f": "few", "m": "many"}).mask(gaps[1])
    rows["screener"] = pd.Series(random.choice(["owns", "rents"], n)).where(rows.sex == "m")
    return rows


def sample(random, design):
    """A stratified sample, with the columns that any of the designs declares."""
    n = UNCLUSTERED_ROWS if design in UNCLUSTERED else STRATA * PSUS * ROWS_IN_PSU
    cluster = np.arange(n) * STRATA * PSUS // n
    stratum, psu = cluster // PSUS + 1, cluster % PSUS + 1
    return units(random, stratum, cluster).assign(
        stratum=stratum,
        psu=psu,
        certain=(psu == PSUS) & (stratum % 4 == 0),
        many_psus=32 + 2 * stratum,
        few_psus=5 + stratum,
        few_units=n // STRATA + 12 * (stratum % 4),
    )


def frame(random, areas, rows_in_area):
    """The areas of each stratum, and the units that are listed in them."""
    area = np.arange(STRATA * areas)
    size = random.uniform(10, 20, len(area))
    listed = area.repeat(rows_in_area)
    return (
        pd.DataFrame({"area": area + 1, "stratum": area // areas + 1, "size": size}).assign(
            skewed_size=np.where(area % (4 * areas) == 0, 20 * areas, size)
        ),
        units(random, listed // areas + 1, listed).assign(area=listed + 1),
    )


def members(random, parents):
    """One or two members of each parent. Their weights are those within the parent."""
    home = parents.loc[parents.index.repeat(random.choice([1, 2], len(parents), p=[0.6, 0.4]))]
    return units(random, home.zone, home.id, 1.1, 2.5).assign(home=home.id.to_numpy())


def households(random, persons):
    """Households, and their links: to one or two of these persons, and to others not sampled.

    A few households are reached from two PSUs.
    """
    n = len(persons)
    household = np.cumsum(random.random(n) < 0.9)
    far = random.choice(n, n // 20, replace=False)
    household[far] = random.choice(household, len(far))
    household = pd.factorize(household)[0] + 1
    zone = persons.zone.groupby(household).first()
    rows = units(random, zone, zone, 1.1, 2.5)
    unsampled = random.choice(rows.id, len(rows) // 3)
    links = pd.DataFrame(
        {
            "person": [*persons.id, *range(10**6, 10**6 + len(unsampled))],
            "household": [*household, *unsampled],
        }
    )
    links["strength"] = random.choice([1.0, 2.0], len(links))
    return rows.assign(all_links=links.groupby("household").size().to_numpy() + 0.5), links
