"""Give the replicates the variance that whole PSUs do not: see macros/replicates/contrasts.sql."""

from typing import TYPE_CHECKING

from surveydb.chain.context import Context
from surveydb.chain.model import Doubt, Layer
from surveydb.engine.render import sql

if TYPE_CHECKING:
    from surveydb.design.stages import Stage

# A sampling fraction up to this leaves so little to the stage below that the first alone will do:
# a standard error is then at most 5% off.
NEGLIGIBLE = 0.1


class Contrasts:
    def __init__(self, context: Context, *, root: bool) -> None:
        self.context, self.root = context, root
        self.replicates, design = context.state.chain.replicates, context.state.design
        self.corrected = self.replicates.method in ("jk1", "jkn")
        self._found: list[str] = []
        if root and self.replicates.made and (design.loadings or design.open):
            self._found.append(sql.design.contrasts.first_stage_contrasts(context.units, design))

    def add_stage(self, stage: "Stage", members: str) -> None:
        if self.replicates.made:
            self._found.append(sql.design.contrasts.stage_contrasts(stage, members, NEGLIGIBLE))
            gained = self.context.db.value(sql.design.contrasts.stage_freedom(members))
            self.replicates.sources = (self.replicates.sources or 0) + gained

    def apply(self) -> list[str]:
        """Add the layer, if one is needed. Returns the column that it reads."""
        context, replicates = self.context, self.replicates
        if not self._found:
            return []
        cells = context.work.temporary(
            "contrasts",
            sql.design.contrasts.contrast_cells(
                sql.engine.relations.stacked(self._found), self.root
            ),
            log=True,
        )
        number, largest = context.db.one(sql.design.contrasts.contrast_facts(cells))
        key = context.new_column("k" if number else "e")
        context.extend(
            sql.design.contrasts.with_contrast_cells(context.units, cells, key, self.root)
        )
        if not number:
            return []
        step = sum(replicates.coefficients) ** -0.5
        if largest * step > 1 + 1e-9:
            flag = "se may be too small: too few replicates for the later stages"
            context.doubt(Doubt(flag, "replicates", curable=False))
            context.work.warning(f"{flag}. Use `bootstrap`, or linearisation.")
        lines = (1 << (replicates.count - 1).bit_length()) - 1
        lookup = context.factors(
            sql.design.contrasts.contrast_factors(cells, replicates, step, max(lines, 1)), key
        )
        context.state.chain.layers.append(
            Layer(sql.chain.layers.multiplied_weight(1), [lookup], kind="share")
        )
        return [key]
