"""The product's results for one recipe, against the naive ones. Each check yields its faults."""

import re
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

# A whole sample, a domain, and two levels that steps use.
VARIABLES = ["y", "y_of_web", "age = 2", "sex = 'f'"]
STATISTICS = ["total", "mean"]
NEAR = 1.1
NEAR_WITH_RANDOM_MOVES = 1.6  # those of 24 replicates change a variance by about a quarter
FLOOR = 0.05  # of the error of a simple random sample, for errors that controls fix at 0
# These flags describe the sample or the result. They do not say that linearisation falls short.
NO_EXCUSE = re.compile(r"n <|cv >|PSUs <|few PSUs|se is 0|no variation")


class Published:
    """What a project's public views and estimates say of one weight."""

    def __init__(self, project, name):
        self.project, self.name = project, name
        self.estimates = cache(self._estimates)

    @cached_property
    def weights(self):
        """Respondents x (the full sample and any replicates), by id."""
        view = self.project.weights(self.name, replicates=len(self.coefficients) > 0)
        return view.set_index("id").sort_index().filter(regex=r"^(final_weight|rep_\d+)$")

    @cached_property
    def coefficients(self):
        return self.project.coefficients.get(self.name, np.zeros(0))

    def _estimates(self, statistic, variance):
        return self.project.estimate(
            statistic, VARIABLES, weight=self.name, variance=variance, min_n=0, max_cv=1e9
        )


def respondents(state):
    """The naive state of the respondents, by id."""
    at = np.flatnonzero(state.having("r"))
    return state.take(at[np.argsort(state.rows.id.to_numpy()[at])])


def estimate(state, statistic):
    """For each variable: the estimate, its error from replicates, and that under a simple design."""
    y = np.array([state.column(name) for name in VARIABLES], float)
    known, y = ~np.isnan(y), np.nan_to_num(y)
    totals, sums = y @ state.w, known @ state.w
    simple = np.linalg.norm(known * (y - totals[:, :1] / sums[:, :1]) * state.w[:, 0], axis=1)
    if statistic == "mean":
        totals, simple = totals / sums, simple / sums[:, 0]
    return totals[:, 0], np.sqrt((totals[:, 1:] - totals[:, :1]) ** 2 @ state.coefficients), simple


def differences(what, found, expected, tolerance, floor=0):
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    if found.shape != expected.shape:
        yield f"{what}: the shape is {found.shape}, not {expected.shape}"
        return
    gap = np.nan_to_num(np.abs(found - expected), nan=np.inf)
    excess = gap - tolerance * (np.abs(expected) + floor)
    if (excess > 0).any():
        at = np.unravel_index(excess.argmax(), excess.shape)
        yield (
            f"{what}: {(excess > 0).sum()} of {gap.size} differ, "
            f"such as {found[at]:.9g} for {expected[at]:.9g} at {[int(n) for n in at]}"
        )


def tolerance_of(recipe):
    return 1e-3 if recipe.expected.relaxed else 2e-6


def weights(recipe, found):
    """The full sample, and each replicate if the manual determines them."""
    expected, tolerance = respondents(recipe.expected), tolerance_of(recipe)
    if list(found.weights.index) != list(expected.rows.id):
        yield "respondents: they are not the expected ones"
        return
    w, floor = found.weights.to_numpy(), 0.1 * expected.w.mean()
    yield from differences("full sample", w[:, 0], expected.w[:, 0], tolerance, floor)
    if recipe.plan.setting.method != "linearisation" and expected.pinned:
        yield from differences("replicates", w[:, 1:], expected.w[:, 1:], tolerance, floor)
        yield from differences("coefficients", found.coefficients, expected.coefficients, 1e-9)


def estimates(recipe, found, variance):
    """Estimates and replicate errors follow from the published weights, even with random moves."""
    state = respondents(recipe.expected)
    state = replace(state, w=found.weights.to_numpy(), coefficients=found.coefficients)
    for statistic in STATISTICS:
        value, se, simple = estimate(state, statistic)
        rows = found.estimates(statistic, variance)
        yield from differences(f"estimate: {statistic}", rows.estimate, value, 1e-8)
        if variance == "replicates":
            yield from differences(f"replicate error: {statistic}", rows.se, se, 1e-5, simple)


def excused(flag):
    parts = flag.split("; ") if isinstance(flag, str) else []
    return any(not NO_EXCUSE.match(part) for part in parts)


def linearised(recipe, found, jackknife, exact, tally):
    """A linearised error is near the jackknife's, or is flagged.

    Where a limit or a thin class bends the estimator, exact linearisation is itself not near the
    jackknife. The error may then lie anywhere between the two. `exact` gives the naive weights of
    the infinitesimal jackknife. `jackknife` is the product's, for replicates with random moves.
    """
    state = respondents(recipe.expected)
    near = NEAR if state.pinned else NEAR_WITH_RANDOM_MOVES
    for statistic in STATISTICS:
        _, errors, simple = estimate(state, statistic)
        if not state.pinned:
            errors = jackknife.estimates(statistic, "replicates").se.to_numpy(float)
        rows = found.estimates(statistic, "linearised")
        for at, (se, flag) in enumerate(zip(rows.se.to_numpy(float), rows.flag, strict=True)):
            floor = (FLOOR if state.pinned else 4 * FLOOR) * simple[at]

            def between(*ends, se=se, floor=floor):
                return min(ends) / near - floor <= se <= max(ends) * near + floor

            if between(errors[at]):
                tally["linearised errors near the jackknife's"] += 1
            elif excused(flag):
                tally["linearised errors flagged"] += 1
            elif between(errors[at], best := estimate(respondents(exact()), statistic)[1][at]):
                tally["linearised errors near only the infinitesimal jackknife's"] += 1
            else:
                yield (
                    f"linearised error: {statistic} of {VARIABLES[at]} has {se:.4g}, the jackknife "
                    f"{errors[at]:.4g} and the infinitesimal jackknife {best:.4g}"
                )


def halves(recipe, stack, whole, variance):
    """A stack of two halves equals the whole. Only random replicates may differ."""
    state, tolerance = respondents(recipe.expected), tolerance_of(recipe)
    method = recipe.plan.setting.method
    same = method == "linearisation" or (method == "jackknife" and state.pinned)
    own, wanted = (one.weights.to_numpy()[:, : None if same else 1] for one in (stack, whole))
    yield from differences("halves: weights", own, wanted, tolerance, 0.1 * state.w.mean())
    # Errors from replicates follow from the weights, so only linearised ones need a look.
    for statistic in STATISTICS if variance == "linearised" else []:
        own, wanted = (one.estimates(statistic, variance) for one in (stack, whole))
        plain = ~(own.flag.map(excused) | wanted.flag.map(excused)).to_numpy(bool)
        simple = estimate(state, statistic)[2][plain]
        what = f"halves: linearised error of a {statistic}"
        yield from differences(what, own.se[plain], wanted.se[plain], 10 * tolerance, simple)
