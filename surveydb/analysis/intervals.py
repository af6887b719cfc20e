"""The one interval that needs more than SQL has: see macros/analysis/intervals.sql."""


def korn_graubard(
    p: float, se: float, t: float, level: float, n: int, extreme: bool
) -> tuple[float | None, float | None]:
    """Clopper-Pearson on the effective sample size, reduced for the design's degrees of freedom."""
    from scipy.special import betaincinv, stdtrit

    p = round(p) if extreme else p  # nobody or everybody is in the level
    if not 0 <= p <= 1:
        return None, None
    if not se and not extreme:
        return p, p
    tail = (1 - level) / 2
    size = n if extreme else p * (1 - p) / se**2 * (stdtrit(n - 1, 1 - tail) / t) ** 2
    low = betaincinv(size * p, size * (1 - p) + 1, tail) if p > 0 else 0
    high = betaincinv(size * p + 1, size * (1 - p), 1 - tail) if p < 1 else 1
    return float(low), float(high)
