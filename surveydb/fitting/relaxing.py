"""Ridge calibration, taken to its limit: miss the targets as little as the limits allow.

    least  sum over terms of (total - target)^2 / size,   and then the least change of the weights

A ridge makes the equations solvable: total - target + ridge x size x (b - the b before) = 0.
Solving them again and again, with ever less of it, is the method of multipliers. That ends at the
nearest targets that can be met (Chiche and Gilbert 2016), which may be those asked for.
"""

import numpy as np

from surveydb.fitting.solver import Newton
from surveydb.fitting.stepping import Array

RIDGES = [10.0**-power for power in range(1, 9)]
SETTLED = 1e-7  # the relative change of the misses at which they are taken as final
# From this ridge down, the last digits of a fit can be lost in rounding. It then keeps what it had,
# if its misses last changed by no more than `NEARLY_SETTLED`. If it stopped of its own accord,
# and not for lack of iterations, a change of the share `SLIGHT` of its largest miss will do too.
TINY = 1e-6
NEARLY_SETTLED = 1e-5
SLIGHT = 0.05


def relax(newton: Newton, sizes: Array, numbers: list[int], most: int) -> Array:
    """Fit these replicates, and give by how much each total is above its target.

    A term of size 0 is firm. The solution's `failed` are those that cannot meet such terms, and
    those that stopped before their misses had settled. The misses then mean nothing.
    """
    solution, going = newton.solution, numbers
    misses, change = np.zeros(newton.targets.shape), np.full(len(newton.targets), np.inf)
    for ridge in RIDGES:
        before, newton.ridge = solution.coefficients.copy(), ridge * sizes
        with np.errstate(all="ignore"):
            newton.iterate(going, f"relaxed, ridge {ridge:g}", most)
        stopped, allowed = solution.failed, np.full(len(change), NEARLY_SETTLED)
        if solution.passes <= most:
            allowed = np.maximum(allowed, SLIGHT * (np.abs(misses) / newton.scales()).max(axis=1))
        solution.failed = [r for r in stopped if ridge > TINY or change[r] > allowed[r]]
        if solution.failed:
            return misses
        solution.coefficients[stopped] = before[stopped]
        going = [number for number in going if number not in stopped]
        latest = newton.ridge * (before - solution.coefficients)
        change = (np.abs(latest - misses) / newton.scales()).max(axis=1)
        misses[going] = latest[going]
        going = [number for number in going if change[number] > SETTLED]
        if not going:
            break
    totals, _ = newton.problem.evaluate(solution.coefficients, newton.link, numbers, False)
    misses[numbers] = (totals - newton.targets)[numbers]
    return misses
