"""Controls and limits that suit the weights as they stand, for the variants that need them."""

from dataclasses import dataclass
from random import Random

import numpy as np
import pandas as pd

from generator.naive.survey import Survey
from generator.naive.weights import Unsuitable, Weights, listed
from generator.starts import Start

ROOMS = 6


@dataclass
class Draft:
    """A step in the making. If it has no solution, it is drafted again with more `room`."""

    state: Weights
    survey: Survey
    start: Start
    weight: str
    name: str
    where: dict  # the step's `where`, if it has one
    random: Random
    room: int

    def rows(self, **keys):
        return self.state.covered(self.where | keys)

    def variable(self, **keys):
        """A variable for classes. One that was imputed comes first."""
        if self.state.rows.tenure[self.rows(**keys)].notna().all():
            return "tenure"
        return self.random.choice(["age", "age", "sex"])

    def totals(self, margin, rows, quantity=1):
        """Those of weights that are somewhat tilted, and the same for all margins of the step."""
        data, random = self.state.rows, Random(f"{self.weight} {self.name}")
        tilt = sum(
            random.uniform(-0.3, 0.3) * np.asarray(column, float)
            for column in (data.sex == "f", data.age == 2, (data.x - 8) / 8)
        )
        w = self.state.w[:, 0] * np.exp(tilt / (1 + self.room))
        w *= 1.1 * self.state.w[rows, 0].sum() / w[rows].sum() * self.state.column(quantity)
        return {
            " * ".join(levels): float(w[members].sum())
            for levels, members in self.state.classes(margin, rows).items()
        }

    def margins(self, *variables, numeric=(), **keys):
        """The keys of a step with inline controls."""
        rows = self.rows(**keys)
        controls = {
            name: self.totals(name, rows) for name in variables or (self.variable(**keys), "mode")
        }
        for name, left_out in keys.get("uncontrolled", {}).items():
            total = sum(controls[name].values())
            kept = {level: t for level, t in controls[name].items() if level not in left_out}
            controls[name] = shares_of(kept, total)
        if keys.get("shares"):
            controls = {name: shares_of(totals) for name, totals in controls.items()}
        controls |= {name: self.totals([], rows, name)[""] for name in numeric}
        return {"controls": controls, **keys}

    def classes(self, variable=None, **keys):
        """The same for `poststratify`."""
        variable = variable or self.variable(**keys)
        totals = self.totals(variable, self.rows(**keys), keys.get("quantity", 1))
        controls = shares_of(totals) if keys.get("shares") else totals
        return {"by": [variable], "controls": controls, **keys}

    def table(self, *margins, by=None, error=None):
        """The keys of a step whose controls are a long table."""
        table = pd.DataFrame(
            dict(zip(listed(by), group, strict=True))
            | {"variable": " * ".join(listed(margin)), "level": level, "total": total}
            for group, rows in self.state.classes(by, self.rows()).items()
            for margin in margins
            for level, total in self.totals(margin, rows).items()
        )
        if error:
            table["se"] = error * table.total
        name = f"{self.weight}_{self.name}"
        self.survey.tables[name] = table
        return {"controls": name} | ({"by": by} if by else {})

    def earlier_step(self):
        """The `controls_from` of this weight's own first step."""
        if not self.state.after:
            raise Unsuitable("There is no earlier step.")
        name, state = next(iter(self.state.after.items()))
        covers = {} if state.apart.any() else {"covers": "frame"}
        return {"weight": self.weight, "step": name} | covers | self.where

    def same_design(self):
        return {"weight": self.start.relative} | self.where

    def reference(self, name):
        """The other survey, at the first of its steps that is well above this weight's total."""
        total = self.state.w[self.rows(), 0].sum()
        for step, state in self.survey.weight(name).after.items():
            if state.w[:, 0].sum() > (2.5 + self.room) * total:
                return {"weight": name, "step": step}
        raise Unsuitable("The other survey is too small.")

    def limit(self, side, form="value", scale=1.0, **keys):
        """A limit that cuts some weights, once they are multiplied by `scale`."""
        w = self.state.w[self.rows(**keys), 0]
        beyond = [0.15, 0.08, 0.03, 0.01, 0, 0][self.room]
        if form == "quantile":
            if beyond:
                return {"quantile": 1 - beyond if side == "max" else beyond}
            form = "mean"
        slack = 1.0123 * [1, 1, 1, 1.1, 1.4, 2.5][self.room]
        if side == "max":
            value = np.quantile(w, 1 - beyond) * slack * scale
        else:
            value = np.quantile(w, beyond) / slack * scale
        if form in ("mean", "median"):
            return {form: float(value / getattr(np, form)(w))}
        return {"value": float(value)}

    def bounds(self):
        reach = [1.2, 1.3, 1.5, 1.8, 2.5, 5][self.room]
        return [1.1 / reach, 1.1 * reach]

    def out_of_reach(self, **keys):
        """Margins of which one asks too much for the middle age group."""
        keys = self.margins("sex", "age", relax=True, **keys)
        ages = keys["controls"]["age"]
        keys["controls"]["age"] = shares_of(ages | {"2": 3 * ages["2"]}, sum(ages.values()))
        return keys


def shares_of(totals, whole=1):
    return {level: whole * total / sum(totals.values()) for level, total in totals.items()}
