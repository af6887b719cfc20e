"""The simulated population and the designs of the validation study.

Every table holds many copies of the population, and `copy` is part of every stratum and class, so
one run makes many independent draws.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

REGIONS, AREAS = 4, 100  # areas in each region


def population() -> pd.DataFrame:
    """One row for each home. Two areas in each region are many times as large as the others."""
    random = np.random.default_rng(0)
    sizes = random.integers(14, 36, REGIONS * AREAS)
    sizes[::AREAS], sizes[1::AREAS] = 440, 330
    area = np.repeat(np.arange(len(sizes)), sizes)
    n, effect = len(area), random.normal(0, 0.15, len(sizes))[area]
    age = random.integers(1, 4, n)
    income = 50 * (1 + 0.15 * (age - 2) + effect) + random.gamma(9, 4, n) - 36
    hours = [20, 30, 35, 38, 40, 45, 50, 60]
    homes = pd.DataFrame(
        {
            "home": np.arange(n),
            "area": area,
            "region": area // AREAS,
            "large": area % AREAS < 2,
            "woman": random.random(n) < 0.5,
            "age": age,
            "income": income,
            "heaped": 5 * np.round(income / 5),
            "hours": random.choice(hours, n, p=[0.19, 0.12, 0.1, 0.08, 0.32, 0.07, 0.08, 0.04]),
            "propensity": 0.45 + 0.15 * age,
        }
    )
    # One large area in each region is a single segment, and the other is ten.
    homes["segment"] = np.where(area % AREAS == 1, homes.home % 10, 0)
    homes["few"] = random.random(len(sizes))[area] < 0.12  # domains made of whole areas
    homes["some"] = random.random(len(sizes))[area] < 0.4
    homes[["few", "some"]] &= ~homes[["large"]].to_numpy()
    homes["partner"] = n - 1 - homes.home
    return homes


def by_chance(homes: pd.DataFrame, copies: int, seed: int) -> dict[str, pd.DataFrame]:
    """For each copy, controls that are off by 3%, and volunteers, of whom most are old."""
    random, numbers = np.random.default_rng([seed, 1]), pd.DataFrame({"copy": range(copies)})
    noisy = homes[~homes.large].groupby("age").size().reset_index(name="total")
    noisy = noisy.eval("se = 0.03 * total").merge(numbers, how="cross")
    noisy["total"] = random.normal(noisy.total, noisy.se)
    chance = 1 / (1 + np.exp(4.5 - 0.7 * (homes.age - 2) - 0.3 * homes.woman))
    volunteers = [homes[random.random(len(homes)) < chance].assign(copy=c) for c in range(copies)]
    return {"noisy": noisy, "volunteers": pd.concat(volunteers)}


def frames(homes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    def counted(*keys: str) -> pd.DataFrame:
        """The measure of size is out of date by up to a quarter."""
        sizes = homes.groupby(list(keys)).size()
        sizes *= np.random.default_rng(1).uniform(0.75, 1.25, len(sizes))
        return sizes.round().reset_index(name="homes")

    return {
        "regions": counted("region"),
        "areas": counted("region", "area", "large"),
        "segments": counted("area", "segment"),
        "listing": homes,
    }


@dataclass
class Design:
    """Each sample is the `parent` of the next, unless that is `from` the one before."""

    samples: list[dict]
    covers: str = "true"  # the homes that it stands for
    weight: dict = field(default_factory=dict)
    design: dict = field(default_factory=dict)
    linked: bool = False  # weight the first stage, and the homes from that
    parent: dict = field(default_factory=dict)  # more keys for the first stage's weight
    pairs: bool = True  # each stratum has an even number of PSUs, as BRR needs
    stacked: bool = False  # draw and weight each half of the regions by itself
    reference: bool = False  # there is another survey, `reference`
    shared: bool = False  # each home is reached through itself and through one other


def areas(**keys: object) -> dict:
    strata = ["copy", "region"]
    return {"from": "areas", "id": ["copy", "area"], "strata": strata, "n": 10} | keys


def homes(**keys: object) -> dict:
    return {"from": "listing", "id": ["copy", "home"], "method": "srs", "n": 8} | keys


ORDINARY = areas(method="chromy", size="homes", where="not large")
CERTAIN = areas(method="chromy", size="homes", large_units="certainty")
SEGMENT = {"from": "segments", "id": ["copy", "area", "segment"], "method": "pps"}
MOST = "area % 100 between 2 and 13"
SMALL_STRATA = "area % 100 between 2 and 26"
LIST = "home % 60 = 0 and (region > 0 or home % 120 = 0)"  # region 0 is small, and is taken whole
BY_SIZE = {"by": ["copy", "homes > 25"], "controls_from": {"table": "areas", "where": "not large"}}
RESPONSE = {"column": "responded", "respondent": True, "nonrespondent": False}
CONTROLS = {"table": "listing", "where": "not large", "margins": ["age", "woman"]}
REFERENCE = {"weight": "reference", "margins": ["age", "woman"]}
JOINING = {"reference": "reference", "categorical": ["10 * copy + age", "10 * copy + woman::int"]}
MODELS = {
    "reached": "from {{ ref('listing') }} semi join (select copy, unnest([home, partner]) as home "
    "from {{ ref('s2') }}) using (copy, home)",
    "links": "select distinct copy, home, unnest([home, partner]) as source "
    "from {{ ref('reached') }}",
}

DESIGNS = {
    "Stratified homes": Design([homes(strata=["copy", "region"], n=40)]),
    "Bernoulli homes": Design(
        [
            {
                "from": "listing",
                "id": ["copy", "home"],
                "method": "bernoulli",
                "rate": 0.012,
                "strata": ["copy"],
            }
        ],
        pairs=False,
    ),
    "Poisson, rates of 30 to 90%": Design(
        [homes(method="bernoulli", n=None, rate="0.3 * age", strata=["copy"], where=LIST)],
        LIST,
        pairs=False,
    ),
    "Areas, then homes": Design([ORDINARY, homes()], "not large"),
    "Certainty areas, odd takes": Design([CERTAIN, homes(n=7)]),
    "Take-all regions, areas, homes": Design(
        [
            {"from": "regions", "id": ["copy", "region"], "method": "all", "strata": ["copy"]},
            ORDINARY | {"strata": []},
            homes(),
        ],
        "not large",
    ),
    "Certainty areas, one segment, homes": Design(
        [CERTAIN, SEGMENT | {"size": "homes", "n": 1}, homes()]
    ),
    "Multiple hits": Design(
        [areas(method="chromy", size="homes", n=12), homes(n=6, per_hit=True)], pairs=False
    ),
    "Empty PSUs": Design(
        [ORDINARY | {"n": 14}, homes(where="area % 4 > 0")], "not large and area % 4 > 0"
    ),
    "Ten of twelve areas, homes": Design([areas(method="srs", where=MOST), homes(n=5)], MOST),
    "Two phases of areas": Design(
        [ORDINARY | {"n": 16}, areas(method="systematic", **{"from": None}), homes()], "not large"
    ),
    "Two phases of homes": Design(
        [ORDINARY, homes(n=12), homes(strata=["copy", "age"], n=80, **{"from": None})], "not large"
    ),
    "Reserves, two released": Design(
        [ORDINARY | {"n": 8, "reserve": 4, "release": 2}, homes()], "not large"
    ),
    "A weight's `where`": Design(
        [ORDINARY, homes(n=12)], "not large and woman", {"where": "woman"}
    ),
    "Linked to certainty areas": Design([CERTAIN, homes(n=7)], linked=True),
    "Linked to ten of twelve areas": Design(
        [areas(method="srs", where=MOST), homes(n=5)], MOST, linked=True
    ),
    "Linked to poststratified areas": Design(
        [areas(method="srs", where="not large"), homes()],
        "not large",
        linked=True,
        parent={"steps": [{"poststratify": BY_SIZE}]},
    ),
    "Durbin's pairs from five areas": Design(
        [
            areas(method="durbin", size="homes", n=2, where=SMALL_STRATA)
            | {"strata": ["copy", "region", "(area % 100 - 2) // 5"]},
            homes(),
        ],
        SMALL_STRATA,
    ),
    "Takes rounded at random": Design(
        [
            ORDINARY
            | {"strata": ["copy", "region", "area % 100 // 4"], "n": None}
            | {"allocate": {"by": ["copy", "region"], "total": 10, "min": 0, "rounding": "random"}},
            homes(),
        ],
        "not large",
    ),
    "Certainty areas split in three": Design([CERTAIN, homes(n=14)], design={"split_into": 3}),
    "One area in each stratum, merged": Design(
        [ORDINARY | {"strata": ["copy", "region", "area % 100 // 10"], "n": 1}, homes()],
        "not large",
        design={"merge_by": ["copy", "region"]},
    ),
    "Two samples, stacked": Design([CERTAIN, homes(n=7)], stacked=True),
    "Nonresponse": Design(
        [ORDINARY, homes(n=12)],
        "not large",
        {"disposition": RESPONSE, "steps": [{"nonresponse": {"by": ["copy", "age"]}}]},
    ),
    "Nonresponse, trimming, raking": Design(
        [ORDINARY, homes(n=12)],
        "not large",
        {
            "disposition": RESPONSE,
            "steps": [
                {"nonresponse": {"by": ["copy", "age"]}},
                {"trim": {"max": {"mean": 1.35}, "by": ["copy"]}},
                {"rake": {"by": ["copy"], "controls_from": CONTROLS}},
            ],
        },
    ),
    "Nonresponse in most of a list": Design(
        [homes(strata=["copy", "region"], n=44, where=LIST)],
        LIST,
        {"disposition": RESPONSE, "steps": [{"nonresponse": {"by": ["copy", "age"]}}]},
        pairs=False,
    ),
    "Raking, trimming, normalizing": Design(
        [ORDINARY, homes(n=12)],
        "not large",
        {
            "disposition": RESPONSE,
            "steps": [
                {"rake": {"by": ["copy"], "controls_from": CONTROLS}},
                {"trim": {"max": {"mean": 1.35}, "by": ["copy"]}},
                {"normalize": {"by": ["copy"], "total": int((~population().large).sum())}},
            ],
        },
    ),
    "Controls with errors": Design(
        [ORDINARY, homes()],
        "not large",
        {"steps": [{"poststratify": {"by": ["copy", "age"], "controls": "noisy"}}]},
    ),
    "Controls from another survey": Design(
        [CERTAIN, homes(n=7)],
        weight={"steps": [{"rake": {"by": ["copy"], "controls_from": REFERENCE}}]},
        reference=True,
    ),
    "Weights shared over links": Design([CERTAIN, homes(n=7)], shared=True),
    "Pseudo-weights": Design(
        [],
        weight={"from": "volunteers", "steps": [{"pseudo_weight": JOINING}]},
        design={"strata": "copy"},
        pairs=False,
        reference=True,
    ),
}

PAIRED = {"pair": True}
METHODS = {
    "linearised": {},
    "jkn": {"replicates": {"method": "jkn"}},
    "jk2": {"design": PAIRED, "replicates": {"method": "jk2", "count": 64}},
    "brr": {"design": PAIRED, "replicates": {"method": "brr", "count": 64}},
    "fay": {"design": PAIRED, "replicates": {"method": "fay", "count": 64}},
    "grouped": {"replicates": {"method": "grouped"}},
    "bootstrap": {"replicates": {"method": "bootstrap", "count": 100}},
    "sdr": {"replicates": {"method": "sdr"}},
}


def recipe(design: Design, methods: list[str], seed: int) -> dict:
    """One weight for each method. All stages have one seed, which must do no harm."""
    if not design.stacked:
        made = _part(design, methods, seed, "", {})
        if design.reference:
            made["samples"]["other"] = homes(strata=["copy", "region"], n=100, seed=seed + 1000)
            bootstrap = {"method": "bootstrap", "count": 80, "seed": seed}
            made["weights"]["reference"] = {"from": "other", "id": ["copy", "home"]}
            made["weights"]["reference"]["replicates"] = bootstrap
        for method in methods if design.shared else ():
            made["weights"][f"{method}_drawn"] = made["weights"][method]
            parent = {"weight": f"{method}_drawn", "key": ["copy", "source"], "links": "links"}
            made["weights"][method] = {"from": "reached", "id": ["copy", "home"], "parent": parent}
        return made
    east = _part(design, methods, seed, "_east", {"where": "region < 2"})
    west = _part(design, methods, seed, "_west", {"where": "region >= 2"})
    stacks = {
        method: {"stack": [f"{method}_east", f"{method}_west"]}
        | ({} if method in ("linearised", "jkn") else {"replicates": {"count": 100}})
        for method in methods
    }
    return {
        "samples": east["samples"] | west["samples"],
        "weights": east["weights"] | west["weights"] | stacks,
    }


def _part(design: Design, methods: list[str], seed: int, end: str, first: dict) -> dict:
    samples: dict[str, dict] = {}
    for number, keys in enumerate(design.samples, 1):
        before = f"s{number - 1}{end}"
        link = {"from": before} if not keys["from"] else {"parent": before} if samples else first
        seeded = {} if keys["method"] == "all" else {"seed": seed}
        samples[f"s{number}{end}"] = keys | link | seeded
    weights = {}
    for method in methods:
        made = dict(METHODS[method])
        if method in ("grouped", "bootstrap"):
            made["replicates"] = made["replicates"] | {"seed": seed}
        if design.design:
            made["design"] = made.get("design", {}) | design.design
        if design.linked:
            weights[f"{method}_areas"] = (
                {"from": "s1", "id": ["copy", "area"]} | made | design.parent
            )
            made = {"parent": f"{method}_areas"}
        weights[method + end] = (
            {"from": f"s{len(samples)}{end}", "id": ["copy", "home"]} | made | design.weight
        )
    return {"samples": samples, "weights": weights}
