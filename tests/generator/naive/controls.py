"""The controls of a step, as a column of x and a total for each."""

from dataclasses import dataclass

import numpy as np

from generator.naive.weights import Unsuitable, Weights, listed


@dataclass
class Control:
    variables: tuple  # one numeric variable, or those of a margin
    levels: tuple | None  # as text; None for the total of a numeric variable
    total: np.ndarray | float


def given(state, keys, survey, group):
    """The controls as the recipe has them, for one group of a rake's or calibration's `by`."""
    controls = keys["controls"]
    if isinstance(controls, dict):
        found = []
        for variable, totals in controls.items():
            if isinstance(totals, dict):
                found += [Control((variable,), (level,), total) for level, total in totals.items()]
            else:
                found.append(Control((variable,), None, totals))
        return found
    table = survey.tables[controls]
    if "se" in table:
        state.determined = False
    for name, level in group.items():
        table = table[table[name] == level]
    return [
        Control(tuple(row.variable.split(" * ")), tuple(row.level.split(" * ")), row.total)
        for row in table.itertuples()
    ]


def estimated(state, options, survey):
    """The controls of `controls_from`."""
    if "table" in options:
        rows = survey.tables[options["table"]]
        ones, none = np.ones((len(rows), 1)), np.zeros(len(rows), bool)
        source = Weights(rows, np.full(len(rows), "r"), ones, ones, np.zeros(0), none)
    elif options["weight"] in survey.weights:
        source = other_weight(state, options, survey)
    else:
        source = state.after[options["step"]]
    rows = source.covered(options)
    w = source.w * source.column(options.get("sum", 1))[:, None]
    found = [
        Control(tuple(listed(margin)), levels, w[members].sum(axis=0))
        for margin in options.get("margins", [])
        for levels, members in source.classes(margin, rows).items()
    ]
    return found + [
        Control((name,), None, source.column(name)[rows] @ w[rows])
        for name in options.get("totals", [])
    ]


def other_weight(state, options, survey):
    """Another survey gives its full sample. If it has replicates, they move ours at random."""
    source = survey.weight(options["weight"], options.get("step"))
    if survey.weights[options["weight"]].get("from") == "official":
        state.determined &= source.w.shape[1] == 1
        source = source.copy()
        source.w = source.w[:, :1]
    return source


def equations(state, keys, survey, rows, group):
    """The controls, their x for these rows, and their totals as controls x replicates."""
    if "controls" in keys:
        controls = given(state, keys, survey, group)
    else:
        controls = estimated(state, keys["controls_from"], survey)
    totals = np.array([control.total + np.zeros(state.w.shape[1]) for control in controls])
    x = np.zeros((len(rows), len(controls)))
    for variables in dict.fromkeys(control.variables for control in controls):
        places = [at for at, control in enumerate(controls) if control.variables == variables]
        if controls[places[0]].levels is None:
            x[:, places[0]] = state.column(variables[0])
            continue
        classes = state.classes(list(variables), rows)
        left_out = [
            classes.pop((level,), None)
            for level in keys.get("uncontrolled", {}).get(variables[0], [])
        ]
        if set(classes) != {controls[at].levels for at in places}:
            raise Unsuitable("The data and the controls have different levels.")
        for at in places:
            x[classes[controls[at].levels], at] = 1
            # A unit without a control counts towards each level by that level's share.
            for members in left_out:
                if members is not None:
                    x[members, at] = totals[at, 0] / totals[places, 0].sum()
    if keys.get("shares"):
        totals *= keys.get("population", state.w[rows].sum(axis=0))
    return controls, x[rows], totals
