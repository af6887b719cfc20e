"""Nonresponse classes from a chi-square tree (CHAID: Kass 1980; NALS 3.4.2.2).

In each node, every predictor's levels are merged while two of them respond alike. The predictor
with the smallest p-value splits the node, if that value is still significant after Bonferroni's
correction for the ways to merge and for the number of predictors.
"""

from dataclasses import dataclass
from itertools import combinations, pairwise
from math import comb, factorial, log

from surveydb.chain.context import Context
from surveydb.engine import limits
from surveydb.engine.errors import listing
from surveydb.engine.expressions import Expression
from surveydb.engine.render import sql
from surveydb.engine.tables import Column
from surveydb.recipe.spec import Count, Exprs, Spec, option


class Tree(Spec):
    """Form classes by chi-square tests of response against each predictor."""

    predictors: Exprs = option(
        ..., "Variables known for respondents and nonrespondents.", min_length=1
    )
    ordered: Exprs = option([], "Predictors of which only neighbouring levels may merge.")
    alpha: float = option(
        0.05, "Chance of splitting a class in which nothing predicts.", gt=0, lt=1
    )
    min_size: Count = option(30, "Fewest sampled units in a class.")
    max_depth: Count = option(4, "Most splits on the way to a class.", le=12)


@dataclass
class _Branch:
    levels: list[str]
    units: int
    respondents: int

    def __add__(self, other: "_Branch") -> "_Branch":
        return _Branch(
            self.levels + other.levels,
            self.units + other.units,
            self.respondents + other.respondents,
        )


_Node = dict[int, list[str]]  # the values that each variable, by its number, has in the node


def tree_classes(context: Context, spec: Tree, by: list[Expression], where: str) -> Expression:
    db = context.db
    texts = list(dict.fromkeys([*spec.predictors, *spec.ordered]))
    variables = [*by, *context.variables(texts)]
    context.require_present(variables, where)
    patterns = db.temporary(
        "patterns",
        sql.steps.tree.response_patterns(context.units, [v.sql for v in variables], where),
    )
    labels = [
        dict(db.all(sql.steps.tree.pattern_levels(patterns, f"k{at}", v.column)))
        for at, v in enumerate(variables, 1)
    ]
    predictors = range(len(by), len(variables))
    for at in predictors:
        limits.enforce(
            "levels of a tree predictor",
            len(labels[at]),
            f"Group '{variables[at].text}' into bands.",
        )

    def conditions(
        nodes: list[_Node], keys: list[str]
    ) -> list[list[tuple[str, Column, list[str]]]]:
        return [
            [(keys[at], variables[at].column, values) for at, values in node.items()]
            for node in nodes
        ]

    growing = [
        {at: [value] for at, value in enumerate(group)}
        for group in db.column(sql.steps.tree.pattern_groups(patterns, by))
    ]
    leaves: list[_Node] = []
    keys = [f"k{at}" for at in range(1, len(variables) + 1)]
    for _ in range(spec.max_depth):
        counts: list[dict[int, list[_Branch]]] = [{} for _ in growing]
        for at in predictors if growing else ():
            for node, level, units, respondents in db.all(
                sql.steps.tree.response_by_level(
                    patterns, conditions(growing, keys), keys[at], variables[at].column
                )
            ):
                counts[node - 1].setdefault(at, []).append(_Branch([level], units, respondents))
        children = []
        for node, found in zip(growing, counts, strict=True):
            split = _best_split(
                found, {at for at in predictors if variables[at].text in spec.ordered}, spec
            )
            if split:
                children += [node | {split[0]: branch.levels} for branch in split[1]]
            else:
                leaves.append(node)
        growing = children
    leaves = sorted(
        leaves + growing,
        key=lambda node: [
            (at, [list(labels[at]).index(v) for v in values]) for at, values in node.items()
        ],
    )

    definitions = {
        str(number): "; ".join(
            f"{variables[at].text} in "
            f"({', '.join(label for value, label in labels[at].items() if value in values)})"
            for at, values in node.items()
        )
        or "all"
        for number, node in enumerate(leaves, 1)
    }
    membership = sql.steps.tree.tree_node(
        conditions(leaves, [variable.sql for variable in variables])
    )
    return context.column(
        Expression(
            f"a chi-square tree of {listing(texts, 20)}",
            membership,
            Column("", "INTEGER", value_labels=definitions),
        )
    )


def _best_split(
    found: dict[int, list[_Branch]], ordered: set[int], spec: Tree
) -> tuple[int, list[_Branch]] | None:
    testable = {at: levels for at, levels in found.items() if len(levels) > 1}
    candidates = []
    for at, levels in testable.items():
        branches = _merge(levels, at in ordered, spec)
        if len(branches) > 1:
            ways = _ways(len(levels), len(branches), at in ordered) * len(testable)
            p_value = max(_p_value(len(branches) - 1, _chi_square(branches)), 1e-300)
            candidates.append((log(p_value) + log(ways), -_chi_square(branches), at, branches))
    best = min(candidates, key=lambda candidate: candidate[:3], default=None)
    return (best[2], best[3]) if best and best[0] < log(spec.alpha) else None


def _merge(branches: list[_Branch], ordered: bool, spec: Tree) -> list[_Branch]:
    """Join the two most alike, while they do not differ or one of them is too small."""
    branches = list(branches)
    while len(branches) > 1:
        places = range(len(branches))
        pairs = list(pairwise(places) if ordered else combinations(places, 2))
        statistic = {pair: _chi_square([branches[pair[0]], branches[pair[1]]]) for pair in pairs}
        first, second = min(pairs, key=statistic.__getitem__)
        if _p_value(1, statistic[first, second]) < spec.alpha / len(pairs):
            small = {
                at
                for at in places
                if branches[at].units < spec.min_size or not branches[at].respondents
            }
            if not small:
                break
            first, second = min(
                (pair for pair in pairs if small & set(pair)), key=statistic.__getitem__
            )
        branches[first] += branches.pop(second)
    return branches


def _chi_square(branches: list[_Branch]) -> float:
    """Pearson's statistic for response by branch."""
    rate = sum(b.respondents for b in branches) / sum(b.units for b in branches)
    if rate in (0, 1):
        return 0.0
    return sum(
        (b.respondents - b.units * rate) ** 2 / (b.units * rate * (1 - rate)) for b in branches
    )


def _p_value(df: int, statistic: float) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic))


def _ways(levels: int, groups: int, ordered: bool) -> int:
    """In how many ways the levels can be put into that many groups."""
    if ordered:
        return comb(levels - 1, groups - 1)
    signed: int = sum((-1) ** i * comb(groups, i) * (groups - i) ** levels for i in range(groups))
    return signed // factorial(groups)
