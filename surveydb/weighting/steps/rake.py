"""`rake`: iterative proportional fitting on cell totals."""

from collections.abc import Sequence
from typing import Any

from surveydb import limits
from surveydb.errors import SurveyError, count, listing, replicate_name
from surveydb.recipe.steps import Fitted, Rake
from surveydb.render import sql
from surveydb.weighting.context import Context
from surveydb.weighting.controls.preparing import prepare
from surveydb.weighting.controls.targets import Targets, conclude
from surveydb.weighting.model import Block, Lookup

# Strongly related margins make sweeps crawl. Newton's method then finds the same weights.
SWEEPS_BEFORE_NEWTON = 60


def rake(context: Context, spec: Rake) -> None:
    targets = prepare(context, spec)
    history: list[tuple[str, float]] = []
    if spec.min or spec.max or not _sweep(context, spec, targets, history):
        from surveydb.weighting.steps.calibrate import fit

        fit(context, spec, targets, "raking", history=history)
        return
    blocks = targets.terms.blocks
    context.multiply(
        *(context.factors(sql.block_factors(b, "factors", context.width), b.key) for b in blocks)
    )
    factors = context.db.column(sql.full_sample_factors("factors"))
    conclude(context, spec, targets, factors)
    finish(context, spec, targets, history, "raked", (min(factors), max(factors), 0))


def _sweep(
    context: Context, spec: Rake, targets: Targets, history: list[tuple[str, float]]
) -> bool:
    """Sweep until the margins are met. False if Newton's method should take over."""
    db, width, blocks = context.db, context.width, targets.terms.blocks
    db.temporary("factors", sql.rake_start(targets.table, width))
    current, cells = blocks[0], targets.cells[0]  # a block's cells hold until another is adjusted

    def sweep(adjust: bool) -> float:
        nonlocal current, cells
        for block in sorted(blocks, key=lambda block: not adjust and block is not current):
            if block is not current:
                others = [_current_factors(context, b) for b in blocks if b is not block]
                query = sql.block_cells(targets.totals, block, others, width)
                current, cells = block, db.temporary("cells", query)
            db.temporary("factors", sql.rake_sweep(cells, "factors", block.width, width, adjust))
        return float(db.one(sql.worst_levels("factors", 1))[2])

    newton_possible = targets.terms.count <= limits.LIMITS["calibration columns"]
    for number in range(1, spec.max_iterations + 1):
        # A sweep measures each margin before adjusting it. Once that promises success, measure
        # all margins as they stand: only that counts as convergence.
        misfit = sweep(adjust=True)
        rate = min(misfit / history[-1][1], 1) if history and history[-1][1] else 1
        history.append(("all", misfit))
        context.work.progress(f"sweep {number}, misfit {misfit:.1e}")
        if misfit * rate <= spec.tolerance or number == spec.max_iterations:
            final = sweep(adjust=False)
            if final <= spec.tolerance:
                history.append(("all", final))
                return True
        if number == SWEEPS_BEFORE_NEWTON < spec.max_iterations and newton_possible:
            return False
    raise not_met(targets, db.all(sql.worst_levels("factors", 5)), len(history), spec)


def _current_factors(context: Context, block: Block) -> Lookup:
    query = sql.factor_lookup(sql.block_factors(block, "factors", context.width), context.width)
    return Lookup(context.db.temporary(f"factors{block.key}", query), block.key, ["factor"])


def not_met(
    targets: Targets,
    worst: Sequence[Sequence[float]],
    iterations: int,
    spec: Fitted,
    advice: str = "",
) -> SurveyError:
    levels = (
        f"{targets.described[int(term) - 1].label} is off by {100 * misfit:.3g}% in "
        f"{replicate_name(int(replicate))}"
        for term, replicate, misfit in worst
        if not misfit <= spec.tolerance
    )
    advice = advice or (
        "Raise `max_iterations`, or look for margins that contradict each other."
        if iterations >= spec.max_iterations
        else (
            "Two variables may be nearly the same in the sample while their controls differ. "
            "Drop a margin or merge levels."
        )
    )
    return SurveyError(
        f"The controls cannot all be met. After {count(iterations, 'iteration')}, "
        f"{'; '.join(levels)}. {advice}"
    )


def finish(
    context: Context,
    spec: Fitted,
    targets: Targets,
    history: list[tuple[str, float]],
    verb: str,
    extremes: Sequence[Any],
) -> None:
    """Store the iterations, describe the step, and point out factors that need a look."""
    state = context.state
    context.work.record("iterations", [(at, *entry) for at, entry in enumerate(history, 1)])
    low, high, negative = extremes
    if negative:
        context.work.warning(
            f"{count(negative, 'weight')} became negative. Use `bounds`, or `method: raking` or "
            "`logit`."
        )
    elif low < 1e-4 * high:
        context.work.warning(
            f"Factors range from {low:.3g} to {high:.3g}: the controls are met only by all but "
            "dropping some units."
        )
    margins = listing(dict.fromkeys(term.title for term in targets.described), 20)
    state.description = (
        f"Weights are {verb} to {count(len(targets.described), 'control total')} of "
        f"{margins}{state.description}."
    )
