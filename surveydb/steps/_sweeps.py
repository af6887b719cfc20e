"""Iterative proportional fitting in SQL alone, for the margins that the solver does not take."""

from dataclasses import dataclass

from surveydb.chain.context import Context
from surveydb.chain.layers import Lookup
from surveydb.chain.model import Block
from surveydb.controls.keys import Fitted
from surveydb.controls.targets import Targets
from surveydb.engine.limits import LIMITS
from surveydb.engine.render import sql
from surveydb.steps._review import History, not_converged

# Strongly related margins make sweeps crawl. Newton's method then finds the same weights.
SWEEPS_BEFORE_NEWTON = 60
_FACTORS = "factors"  # a temporary table: see macros/steps/rake.sql


@dataclass
class Raked:
    queries: list[str]  # of each block's (cell, replicate, factor)
    level_factors: list[float]  # in the full sample


def swept(context: Context, spec: Fitted, targets: Targets, history: History) -> Raked | None:
    """Sweep until the margins are met. None if Newton's method should take over."""
    sweeps = _Sweeps(context, targets)
    newton_possible = targets.terms.count <= LIMITS["calibration columns"]
    for number in range(1, spec.max_iterations + 1):
        # A sweep measures each margin before adjusting it. Once that promises success, measure
        # all margins as they stand: only that counts as convergence.
        misfit = sweeps.adjust()
        rate = min(misfit / history[-1][1], 1) if history and history[-1][1] else 1
        history.append(("all", misfit))
        context.work.progress(f"sweep {number}, misfit {misfit:.1e}")
        if misfit * rate <= spec.tolerance or number == spec.max_iterations:
            final = sweeps.measure()
            if final <= spec.tolerance:
                history.append(("all", final))
                return Raked(
                    [sweeps.factors_of(block) for block in targets.terms.blocks],
                    context.db.column(sql.steps.rake.full_sample_factors(_FACTORS)),
                )
        if number == SWEEPS_BEFORE_NEWTON < spec.max_iterations and newton_possible:
            return None
    worst = context.db.all(sql.steps.rake.worst_levels(_FACTORS, 5))
    raise not_converged(spec, targets, worst, len(history), exhausted=True)


class _Sweeps:
    """Margins are fitted block by block. A block's cells hold until another block is adjusted."""

    def __init__(self, context: Context, targets: Targets) -> None:
        self.db, self.width = context.db, context.width
        self.totals, self.blocks = targets.rows.cell_totals, targets.terms.blocks
        self.current: Block | None = None
        self.db.temporary(_FACTORS, sql.steps.rake.starting_factors(targets.table, self.width))

    def adjust(self) -> float:
        for block in self.blocks:
            cells = self._cells(block)
            swept = sql.steps.rake.rake_sweep(cells, _FACTORS, block.width, self.width)
            self.db.temporary(_FACTORS, swept)
        return self._misfit()

    def measure(self) -> float:
        for block in sorted(self.blocks, key=lambda block: block is not self.current):
            cells = self._cells(block)
            measured = sql.steps.rake.measured_factors(cells, _FACTORS, block.width, self.width)
            self.db.temporary(_FACTORS, measured)
        return self._misfit()

    def factors_of(self, block: Block) -> str:
        return sql.steps.rake.block_factors(block, _FACTORS, self.width)

    def _misfit(self) -> float:
        return float(self.db.one(sql.steps.rake.worst_levels(_FACTORS, 1))[2])

    def _cells(self, block: Block) -> str:
        if block is not self.current:
            others = [self._lookup(other) for other in self.blocks if other is not block]
            query = sql.steps.rake.block_cells(self.totals, block, others, self.width)
            self.current = block
            self.db.temporary("cells", query)
        return "cells"

    def _lookup(self, block: Block) -> Lookup:
        query = sql.chain.layers.factor_lookup(self.factors_of(block), self.width)
        return Lookup(self.db.temporary(f"factors{block.key}", query), block.key, ["factor"])
