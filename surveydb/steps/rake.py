"""`rake`: iterative proportional fitting on cell totals."""

from surveydb.chain.context import Context
from surveydb.chain.model import Block, Lookup
from surveydb.controls.preparing import prepare
from surveydb.controls.targets import Targets, conclude
from surveydb.engine import limits
from surveydb.engine.render import sql
from surveydb.fitting.outcome import finish, not_converged
from surveydb.recipe.steps import Rake

# Strongly related margins make sweeps crawl. Newton's method then finds the same weights.
SWEEPS_BEFORE_NEWTON = 60


def rake(context: Context, spec: Rake) -> None:
    targets = prepare(context, spec)
    history: list[tuple[str, float]] = []
    if spec.min or spec.max or not _sweep(context, spec, targets, history):
        from surveydb.steps.calibrate import fit

        fit(context, spec, targets, "raking", history=history)
        return
    blocks = targets.terms.blocks
    context.multiply(
        *(
            context.factors(sql.steps.rake.block_factors(b, "factors", context.width), b.key)
            for b in blocks
        )
    )
    factors = context.db.column(sql.steps.rake.full_sample_factors("factors"))
    conclude(context, spec, targets, factors)
    finish(context, spec, targets, history, "raked", factors)


def _sweep(
    context: Context, spec: Rake, targets: Targets, history: list[tuple[str, float]]
) -> bool:
    """Sweep until the margins are met. False if Newton's method should take over."""
    db, width, blocks = context.db, context.width, targets.terms.blocks
    db.temporary("factors", sql.steps.rake.rake_start(targets.table, width))
    current, cells = blocks[0], targets.cells[0]  # a block's cells hold until another is adjusted

    def sweep(adjust: bool) -> float:
        nonlocal current, cells
        for block in sorted(blocks, key=lambda block: not adjust and block is not current):
            if block is not current:
                others = [_current_factors(context, b) for b in blocks if b is not block]
                query = sql.chain.terms.block_cells(targets.totals, block, others, width)
                current, cells = block, db.temporary("cells", query)
            db.temporary(
                "factors", sql.steps.rake.rake_sweep(cells, "factors", block.width, width, adjust)
            )
        return float(db.one(sql.steps.rake.worst_levels("factors", 1))[2])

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
    worst = db.all(sql.steps.rake.worst_levels("factors", 5))
    raise not_converged(spec, targets, worst, len(history), exhausted=True)


def _current_factors(context: Context, block: Block) -> Lookup:
    query = sql.chain.layers.factor_lookup(
        sql.steps.rake.block_factors(block, "factors", context.width), context.width
    )
    return Lookup(context.db.temporary(f"factors{block.key}", query), block.key, ["factor"])
