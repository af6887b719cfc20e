"""`rake`: iterative proportional fitting on cell totals."""

from surveydb.chain.carrying import covered_by
from surveydb.chain.context import Context
from surveydb.chain.layers import Layer, Lookup
from surveydb.chain.model import Block
from surveydb.chain.step import Outcome
from surveydb.controls.keys import Fitted
from surveydb.controls.meeting import targets_met
from surveydb.controls.preparing import prepare
from surveydb.controls.targets import Targets
from surveydb.engine.limits import LIMITS
from surveydb.engine.render import sql
from surveydb.steps._review import History, fitted_sentence, not_converged, reviewed_fit

# Strongly related margins make sweeps crawl. Newton's method then finds the same weights.
SWEEPS_BEFORE_NEWTON = 60
_FACTORS = "factors"  # a temporary table: see macros/steps/rake.sql


class Rake(Fitted):
    """Fit several margins by iterative proportional fitting."""

    formula = (
        "w′ = w × f₁(level) × f₂(level) × …, within any limits, such that every margin meets its "
        "controls"
    )

    def apply_limited(self, context: Context) -> Outcome:
        where, carrying = covered_by(context, self.covers, self.where)
        targets = prepare(context, self, where)
        history: History = []
        if self.min or self.max or not self._sweep(context, targets, history):
            from surveydb.steps._newton import Method, fit

            return fit(context, self, targets, carrying, Method("raking", "raked"), history)
        layer = Layer.of_factors(
            *(context.factors(_factors_of(context, b), b.key) for b in targets.terms.blocks)
        )
        factors = context.db.column(sql.steps.rake.full_sample_factors(_FACTORS))
        sentence = fitted_sentence("raked", targets)
        made = targets_met(context, self, targets, carrying, layer, sentence, factors=factors)
        return reviewed_fit(context, self, targets, made, history, factors)

    def _sweep(self, context: Context, targets: Targets, history: History) -> bool:
        """Sweep until the margins are met. False if Newton's method should take over."""
        sweeps = _Sweeps(context, targets)
        newton_possible = targets.terms.count <= LIMITS["calibration columns"]
        for number in range(1, self.max_iterations + 1):
            # A sweep measures each margin before adjusting it. Once that promises success, measure
            # all margins as they stand: only that counts as convergence.
            misfit = sweeps.adjust()
            rate = min(misfit / history[-1][1], 1) if history and history[-1][1] else 1
            history.append(("all", misfit))
            context.work.progress(f"sweep {number}, misfit {misfit:.1e}")
            if misfit * rate <= self.tolerance or number == self.max_iterations:
                final = sweeps.measure()
                if final <= self.tolerance:
                    history.append(("all", final))
                    return True
            if number == SWEEPS_BEFORE_NEWTON < self.max_iterations and newton_possible:
                return False
        worst = context.db.all(sql.steps.rake.worst_levels(_FACTORS, 5))
        raise not_converged(self, targets, worst, len(history), exhausted=True)


def _factors_of(context: Context, block: Block) -> str:
    return sql.steps.rake.block_factors(block, _FACTORS, context.width)


class _Sweeps:
    """Margins are fitted block by block. A block's cells hold until another block is adjusted."""

    def __init__(self, context: Context, targets: Targets) -> None:
        self.context, self.db, self.width = context, context.db, context.width
        self.totals, self.blocks = targets.totals, targets.terms.blocks
        self.current, self.cells = self.blocks[0], targets.cells[0]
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

    def _misfit(self) -> float:
        return float(self.db.one(sql.steps.rake.worst_levels(_FACTORS, 1))[2])

    def _cells(self, block: Block) -> str:
        if block is not self.current:
            others = [self._lookup(other) for other in self.blocks if other is not block]
            query = sql.chain.terms.block_cells(self.totals, block, others, self.width)
            self.current, self.cells = block, self.db.temporary("cells", query)
        return self.cells

    def _lookup(self, block: Block) -> Lookup:
        query = sql.chain.layers.factor_lookup(_factors_of(self.context, block), self.width)
        return Lookup(self.db.temporary(f"factors{block.key}", query), block.key, ["factor"])
