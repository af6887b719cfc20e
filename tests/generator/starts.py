"""The tables and weights that the recipes of a batch start from.

Everything here has replicates. For linearisation they are a jackknife, which is taken out before
the product runs.
"""

import numpy as np
import pandas as pd

from generator import data
from generator.naive.design import jackknife

STARTS = ["plain", "drawn", "linked", "branch", "links", "stack"]
CLUSTERED = {"strata": "stratum", "psu": "psu"}
DECLARED = {
    "clustered": CLUSTERED,
    "unclustered": {"strata": "stratum"},
    "certainty": CLUSTERED | {"certainty": "certain"},
    "small fraction": CLUSTERED | {"population": "many_psus"},
    "large fraction": CLUSTERED | {"population": "few_psus"},
    "take-all": {"strata": "stratum", "population": "few_units"},
    "supplied": CLUSTERED,
}
DESIGNS = list(DECLARED)
# What stands for each design when surveydb draws the sample: areas in a stratum, and their draw.
DRAWN = {
    "clustered": (16, {"method": "pps", "size": "size"}),
    "unclustered": (12, None),
    "certainty": (12, {"method": "pps", "size": "skewed_size", "large_units": "certainty"}),
    "small fraction": (32, {"method": "srs"}),
    "large fraction": (8, {"method": "srs"}),
    "take-all": (2, None),
    "supplied": (16, {"method": "chromy", "size": "size"}),
}
BASE = {"base": {"weight": "w"}}
NONRESPONSE = {"nonresponse": {"by": ["age"]}}
TRIM = {"trim": {"max": {"mean": 1.4}}}
RAKE = {
    "rake": {"controls": {"sex": {"f": 5200, "m": 4800}, "age": {"1": 3000, "2": 3600, "3": 3400}}}
}
EARLIER_STEPS = {
    "none": [],
    "none again": [],  # A bare parent is dealt twice as often, since it leaves no error flagged.
    "nonresponse": [{"eligibility": {"by": ["sex"]}}, NONRESPONSE],
    "rake": [NONRESPONSE, RAKE],
    "trim": [NONRESPONSE, TRIM],
    "factor": [{"factor": {"value": "1 + age / 4"}}],
    "rake and trim": [RAKE, {"trim": {"max": {"mean": 1.6}}}],
}
REPLICATES = 24
# The other survey grows by steps, so that one of them is larger than any sample's total.
GROWTH = [{"factor": {"name": f"grown_{n}", "value": 6}} for n in range(1, 5)]


class Start:
    """`complete` must be called with what surveydb drew before any recipe is made."""

    def __init__(self, setting):
        self.setting, self.random = setting, np.random.default_rng([1, setting.batch])
        self.tables, self.samples, self.weights, self.designs = {}, {}, {}, {}
        self.bootstrap = setting.method == "bootstrap"
        self.replicates = {"method": "jkn"}
        if self.bootstrap:
            self.replicates = {"method": "bootstrap", "count": REPLICATES, "seed": setting.batch}
        self.drawn = setting.start == "drawn" or (
            setting.start in ("linked", "branch", "links") and self.random.random() < 0.25
        )
        self.supplied = setting.design == "supplied" and not self.drawn
        self.files = ["east", "west"] if setting.start == "stack" else ["sample"]
        self.scales = {}
        if self.drawn:
            self._draw()
        else:
            self._read()
        for table in self.files:
            self.weights[f"bare_{table}"] = self._bare(table)
        self._other_survey()

    @property
    def base(self):
        return [] if self.drawn else [BASE]

    def _draw(self):
        areas, draw = DRAWN[self.setting.design]
        frame, listing = data.frame(self.random, areas, 24)
        seeded = {"seed": self.setting.batch}
        last = {"from": "listing", "id": "id"} | seeded
        if draw:
            self.tables = {"frame": frame, "listing": listing.assign(areas_in_stratum=areas)}
            first = {"from": "frame", "id": "area", "strata": "stratum", "n": data.PSUS}
            self.samples["areas"] = first | draw | seeded
            last |= {"parent": "areas", "method": "systematic", "n": data.ROWS_IN_PSU}
            self.designs["sample"] = {"strata": "stratum", "psu": "area"}
            if self.setting.design == "certainty":
                self.designs["sample"]["left_to_later_stages"] = f"area % {4 * areas} = 1"
            if self.setting.design == "large fraction":
                self.designs["sample"]["population"] = "areas_in_stratum"
        else:
            if self.setting.design == "take-all":
                # Every other stratum loses an area, and all that are left there will be drawn.
                listing = listing[listing.area % (4 * areas) != 0]
            listed = listing.groupby("zone").id.transform("size")
            self.tables = {"listing": listing.assign(listed=listed)}
            last |= {"strata": "zone", "method": "srs", "n": data.UNCLUSTERED_ROWS // data.STRATA}
            self.designs["sample"] = {"strata": "zone", "population": "listed"}
        self.samples["sample"] = last

    def _read(self):
        rows = data.sample(self.random, self.setting.design)
        east = rows.stratum <= data.STRATA // 2
        rows = rows.assign(in_east=east, in_west=~east)
        self.tables["sample"] = rows
        if self.setting.start == "stack":
            self.tables |= {"east": rows[east], "west": rows[~east].reset_index(drop=True)}
        for table in self.tables if self.supplied else []:
            self._supply(table)

    def _supply(self, table):
        """The file gets replicates of its own, both as weights and as factors."""
        rows = self.tables[table]
        factors, scale = jackknife(rows, CLUSTERED)
        if self.bootstrap:
            psu = rows.groupby(["stratum", "psu"]).ngroup()
            factors = self.random.gamma(4, 1 / 4, (psu.max() + 1, REPLICATES))[psu]
            scale = np.full(REPLICATES, 4 / REPLICATES)
        numbers = range(1, len(scale) + 1)
        weights = pd.DataFrame(factors * rows[["w"]].to_numpy(), columns=[f"w{n}" for n in numbers])
        factors = pd.DataFrame(factors, columns=[f"f{n}" for n in numbers])
        self.tables[table] = pd.concat([rows, weights, factors], axis=1)
        self.scales[table] = scale.tolist()

    def _other_survey(self):
        """An independent survey, with and without replicates."""
        self.tables["official"] = data.sample(self.random, "clustered")
        keys = {"from": "official", "id": "id", "design": CLUSTERED, "steps": [BASE, *GROWTH]}
        self.weights["other"] = keys
        self.weights["other_replicated"] = keys | {"replicates": {"method": "jkn"}}

    def root(self, table="sample", as_factors=False):
        """The keys of a weight that has no parent."""
        keys = {"from": table, "id": "id", "disposition": data.DISPOSITION}
        if not self.drawn:
            keys["design"] = DECLARED[self.setting.design]
        if not self.supplied:
            return keys | {"replicates": self.replicates}
        scale, letter = self.scales[table], "f" if as_factors else "w"
        columns = f"{letter}1..{letter}{len(scale)}"
        return keys | {"replicates": {"columns": columns, "factors": as_factors, "scale": scale}}

    def _bare(self, table):
        """The base weight of all the sampled units."""
        keys = self.root(table) | {"steps": self.base}
        del keys["disposition"]
        return keys

    def complete(self, sample):
        """Add the parents or parts, and the tables that depend on who is in the sample."""
        start, steps = self.setting.start, self.base + EARLIER_STEPS[self.setting.earlier]
        respondents = sample[sample.status == "r"]
        if start == "stack":
            for half in self.files:
                self.weights[f"{half}ern"] = self.root(half) | {"steps": steps}
            self.weights["bare_stack"] = {"stack": ["bare_east", "bare_west"]}
            self.weights["bare_whole"] = self._comparable(self._bare("sample"))
        elif start in ("linked", "branch", "links"):
            self.weights["parent"] = self.root() | {"steps": steps}
        if start == "linked":
            self.tables["members"] = data.members(self.random, respondents)
        if start == "links":
            self.tables["households"], self.tables["links"] = data.households(
                self.random, respondents
            )

    @property
    def relative(self):
        """A weight of the same design as the recipes'."""
        start = self.setting.start
        return {"plain": "bare_sample", "drawn": "bare_sample", "stack": "bare_stack"}.get(
            start, "parent"
        )

    def keys(self, random, own_base):
        """The keys of one recipe's weight, with the base step that it needs unless it has one."""
        start, steps = self.setting.start, []
        parent = {"weight": "parent"} | ({"step": "base"} if random.random() < 0.2 else {})
        own = {"id": "id", "disposition": data.DISPOSITION}
        if start in ("plain", "drawn"):
            keys, steps = self.root(as_factors=own_base), self.base
        elif start == "branch":
            keys = {"parent": parent}
        elif start == "linked":
            keys = {"from": "members", "parent": parent | {"key": "home"}} | own
            steps = [{"base": {"probability": "p"}}] if random.random() < 0.6 else []
        elif start == "links":
            links = {"table": "links", "to": "household"}
            links |= random.choice([{}, {"strength": "strength"}, {"total": "all_links"}])
            keys = {"from": "households", "parent": parent | {"key": "person", "links": links}}
            keys |= own
        else:
            keys = {"stack": ["eastern", "western"]}
            if self.bootstrap and random.random() < 0.2:
                keys["replicates"] = {"count": REPLICATES}
        if "from" in keys and random.random() < 0.25:
            keys["where"] = "wanted"
        return keys | {"steps": [] if own_base else steps}

    def whole(self, steps):
        """The weight that a stack of the two halves should equal, if these steps follow it."""
        earlier = [
            {kind: keys | {"where": f"in_{half}", "name": f"{kind}_{half}"}}
            for step in EARLIER_STEPS[self.setting.earlier]
            for half in self.files
            for kind, keys in step.items()
        ]
        return self._comparable(self.root() | {"steps": [BASE, *earlier, *steps]})

    def _comparable(self, whole):
        """A bootstrap of the whole is not that of the halves, so the whole goes without one."""
        if self.bootstrap:
            del whole["replicates"]
        return whole
