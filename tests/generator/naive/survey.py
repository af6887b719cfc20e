"""The weights of a recipe: where each starts, and its steps in turn."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from generator.naive import steps
from generator.naive.design import has_large_fractions, jackknife
from generator.naive.weights import Refused, Weights, evaluate


@dataclass
class Survey:
    tables: dict
    weights: dict  # the keys of each weight, as in the recipe
    designs: dict  # those of drawn samples, by table
    bootstraps: dict  # the random factors of each table's rows
    # Each replicate goes this part of its way from the full sample. Near 0, a jackknife
    # becomes the infinitesimal jackknife, which is exact linearisation.
    reach: float = 1
    done: dict = field(default_factory=dict)

    def infinitesimal(self):
        return replace(self, reach=1e-3, done={})

    def weight(self, name, step=None):
        if name not in self.done:
            self.done[name] = self.compute(self.weights[name])
        return self.done[name].after[step] if step else self.done[name]

    def compute(self, keys, own_base=False):
        """With `own_base`, a `base` step is yet to come, so a drawn sample's is not implied."""
        if "stack" in keys:
            state = self.stacked(keys)
        elif "parent" not in keys:
            state = self.sampled(keys)
        else:
            parent = self.weight(keys["parent"]["weight"], keys["parent"].get("step"))
            if "from" not in keys:
                state = replace(parent.copy(), adjusted=False, after={})
            elif "links" in keys["parent"]:
                state = self.shared(keys, parent)
            else:
                state = self.linked(keys, parent)
        if "where" in keys:
            state = state.take(np.flatnonzero(state.column(keys["where"])))
        chain = keys.get("steps", [])
        if (
            keys.get("from") in self.designs
            and not own_base
            and not any("base" in s for s in chain)
        ):
            chain = [{"base": {"probability": "selection_probability"}}, *chain]
        for step in chain:
            state = self.apply(state, step)
        return state

    def apply(self, before, step):
        [(kind, keys)] = step.items()
        if kind == "base" and before.adjusted:
            raise Refused("`base` comes once")
        state = before.copy()
        if self.reach != 1:
            # Limits that are the same in all replicates distort them, and linearisation has none.
            keys = {key: value for key, value in keys.items() if key != "replicate_limits"}
        if kind in steps.FITS and keys.get("covers") != "frame" and state.having("nu").any():
            steps.add_response_variance(state)
        steps.RULES[kind](state, keys, self)
        state.adjusted |= kind != "impute"
        state.after[keys.get("name", kind)] = state.copy()
        return state

    def begun(self, keys, w, factors, coefficients):
        rows = self.tables[keys["from"]]
        status = rows.status.to_numpy(str) if "disposition" in keys else np.full(len(rows), "r")
        return Weights(rows, status, w, factors, coefficients, np.zeros(len(rows), bool))

    def sampled(self, keys):
        table, replicates = keys["from"], keys.get("replicates")
        rows, design = self.tables[table], keys.get("design") or self.designs[table]
        if not replicates:
            factors, coefficients = np.zeros((len(rows), 0)), np.zeros(0)
        elif "columns" in replicates:
            coefficients, letter = np.array(replicates["scale"]), replicates["columns"][0]
            factors = rows[[f"{letter}{n + 1}" for n in range(len(coefficients))]].to_numpy()
            if not replicates["factors"]:
                factors = factors / rows[["w"]].to_numpy()
        elif replicates["method"] == "bootstrap":
            factors = self.bootstraps[table]
            coefficients = np.full(replicates["count"], 1 / (replicates["count"] - 1))
        else:
            factors, coefficients = jackknife(rows, design)
        if self.reach != 1:
            factors, coefficients = 1 + self.reach * (factors - 1), coefficients / self.reach**2
        factors = np.column_stack([np.ones(len(rows)), factors])
        state = self.begun(keys, factors.copy(), factors, coefficients)
        state.large_fractions = has_large_fractions(rows, design)
        # Under large fractions, the replicates move the second stage of a draw at random.
        state.determined = not (state.large_fractions and table in self.designs and "psu" in design)
        return state

    def linked(self, keys, parent):
        place = {name: at for at, name in enumerate(parent.rows.id)}
        at = [place[name] for name in self.tables[keys["from"]][keys["parent"]["key"]]]
        state = self.begun(keys, parent.w[at], parent.factors[at], parent.coefficients)
        # Under large fractions, the replicates move the rows within a parent at random.
        state.determined = parent.determined and not parent.large_fractions
        return state

    def shared(self, keys, parent):
        """The generalised weight share method."""
        rows, options = self.tables[keys["from"]], keys["parent"]["links"]
        links = self.tables[options["table"]]
        strength = evaluate(links, options.get("strength", 1.0))
        to = np.equal.outer(rows.id.to_numpy(), links[options["to"]].to_numpy()) * strength
        source = np.equal.outer(links[keys["parent"]["key"]].to_numpy(), parent.rows.id.to_numpy())
        total = evaluate(rows, options["total"]) if "total" in options else to.sum(axis=1)
        shares = to @ source / total[:, None]
        w = shares @ parent.w
        # A unit's replicate factor is the mean of its parents', by the weight that each gives.
        factors = shares @ (parent.w[:, :1] * parent.factors) / w[:, :1]
        state = self.begun(keys, w, factors, parent.coefficients)
        state.determined, state.large_fractions = parent.determined, parent.large_fractions
        return state

    def stacked(self, keys):
        """The replicates of one part after another, in which the other parts stay as they are."""
        parts = [self.weight(name) for name in keys["stack"]]

        def side_by_side(matrices):
            blocks = [
                [own[:, :1]]
                + [
                    own[:, 1:] if other is own else own[:, :1].repeat(other.shape[1] - 1, axis=1)
                    for other in matrices
                ]
                for own in matrices
            ]
            return np.block(blocks)

        return Weights(
            pd.concat([part.rows for part in parts], ignore_index=True),
            np.concatenate([part.status for part in parts]),
            side_by_side([part.w for part in parts]),
            side_by_side([part.factors for part in parts]),
            np.concatenate([part.coefficients for part in parts]),
            np.concatenate([part.apart for part in parts]),
            determined=all(part.determined for part in parts) and "replicates" not in keys,
            large_fractions=any(part.large_fractions for part in parts),
            narrowed=any(part.narrowed for part in parts),
        )
