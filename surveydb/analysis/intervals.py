"""Confidence intervals for a proportion."""

import math

INTERVALS = ("logit", "wald", "korn-graubard")


def proportion_interval(
    method: str, p: float, se: float, t: float, level: float, n: int, extreme: bool
) -> tuple[float | None, float | None]:
    """`extreme` says that nobody or everybody is in the level; only Korn-Graubard allows that."""
    if method == "korn-graubard":
        return _korn_graubard(round(p) if extreme else p, se, t, level, n, extreme)
    if extreme or not 0 < p < 1:
        return None, None
    if method == "wald":
        return p - t * se, p + t * se
    odds_ratio = math.exp(min(t * se / (p * (1 - p)), 500))
    return p / (p + (1 - p) * odds_ratio), p / (p + (1 - p) / odds_ratio)


def _korn_graubard(
    p: float, se: float, t: float, level: float, n: int, extreme: bool
) -> tuple[float | None, float | None]:
    """Clopper-Pearson on the effective sample size, reduced for the design's degrees of freedom."""
    from scipy.special import betaincinv, stdtrit

    if not 0 <= p <= 1:
        return None, None
    if not se and not extreme:
        return p, p
    tail = (1 - level) / 2
    size = n if extreme else p * (1 - p) / se**2 * (stdtrit(n - 1, 1 - tail) / t) ** 2
    low = betaincinv(size * p, size * (1 - p) + 1, tail) if p > 0 else 0
    high = betaincinv(size * p + 1, size * (1 - p), 1 - tail) if p < 1 else 1
    return float(low), float(high)
