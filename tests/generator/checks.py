"""The product's results for one recipe, against the naive ones. Each check yields its faults."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from surveydb import SurveyError

from generator.naive.estimates import estimate
from generator.variances import STATISTICS, is_flagged


def differences(what, found, expected, tolerance, floor=0):
    """The tolerance is relative to the expected value plus the floor. A missing value differs."""
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    if found.shape != expected.shape:
        yield f"{what}: the shape is {found.shape}, not {expected.shape}"
        return
    excess = np.abs(found - expected) - tolerance * (np.abs(expected) + floor)
    excess = np.nan_to_num(excess, nan=np.inf)
    if (excess > 0).any():
        at = np.unravel_index(excess.argmax(), excess.shape)
        yield (
            f"{what}: {(excess > 0).sum()} of {excess.size} differ, "
            f"such as {found[at]:.9g} for {expected[at]:.9g} at {[int(n) for n in at]}"
        )


def tolerance_of(recipe):
    return 1e-3 if recipe.expected.relaxed else 2e-6


def matching_order(found, expected):
    """The manual leaves the order of replicates open, so each is paired with the most similar."""
    if found.shape != expected.shape or not np.isfinite(found).all():
        return slice(None)
    return linear_sum_assignment(cdist(expected.T, found.T))[1]


def refusal(recipe, error):
    """A recipe that the manual forbids stops the run, and for the manual's reason."""
    if not error:
        yield f"not refused: the message should say {recipe.refusal!r}"
    elif not isinstance(error, SurveyError) or recipe.refusal not in str(error):
        yield f"refused for another reason: {type(error).__name__}: {error}"


def weights(recipe, found):
    """The full sample is as expected, and so is each replicate if the manual determines them."""
    expected, tolerance = recipe.expected.respondents(), tolerance_of(recipe)
    if list(found.weights.index) != list(expected.rows.id):
        yield "respondents: they are not the expected ones"
        return
    w, floor = found.weights.to_numpy(), 0.1 * expected.w.mean()
    yield from differences("full sample", w[:, 0], expected.w[:, 0], tolerance, floor)
    if found.replicated and expected.determined:
        own, wanted = w[:, 1:], expected.w[:, 1:]
        order = matching_order(own, wanted)
        yield from differences("replicates", own[:, order], wanted, tolerance, floor)
        yield from differences(
            "coefficients", found.coefficients[order], expected.coefficients, 1e-9
        )


def estimates(recipe, found, statistic, variance):
    """Estimates and replicate errors follow from the published weights, even with random moves."""
    state = recipe.expected.respondents()
    state = replace(state, w=found.weights.to_numpy(), coefficients=found.coefficients)
    wanted, rows = estimate(state, statistic), found.estimates(statistic, variance)
    yield from differences(f"estimate: {statistic}", rows.estimate, wanted.value, 1e-8)
    if variance == "replicates":
        what = f"replicate error: {statistic}"
        yield from differences(what, rows.se, wanted.se, 1e-5, wanted.simple_se)


def halves(recipe, stack, whole):
    """A stack of two halves equals the whole. Only random replicates may differ."""
    state, tolerance = recipe.expected.respondents(), tolerance_of(recipe)
    own, wanted = stack.weights.to_numpy(), whole.weights.to_numpy()
    if recipe.plan.setting.method == "jackknife" and state.determined:
        own = own[:, matching_order(own, wanted)]
    else:
        own, wanted = own[:, 0], wanted[:, 0]
    yield from differences("halves: weights", own, wanted, tolerance, 0.1 * state.w.mean())
    # Errors from replicates follow from the weights, so only linearised ones need a look.
    # A part's calibration and a step of the whole may be linearised by different approximations.
    tolerance = 0.02 if "rake" in recipe.plan.setting.earlier else 10 * tolerance
    for statistic in [] if stack.replicated else STATISTICS:
        own, wanted = (one.estimates(statistic, "linearised") for one in (stack, whole))
        plain = ~(own.flag.map(is_flagged) | wanted.flag.map(is_flagged)).to_numpy(bool)
        floor = estimate(state, statistic).simple_se[plain]
        what = f"halves: linearised error of a {statistic}"
        yield from differences(what, own.se[plain], wanted.se[plain], tolerance, floor)
