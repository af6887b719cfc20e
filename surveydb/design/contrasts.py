"""Give the replicates the variance that whole PSUs do not: see macros/design/contrasts.sql."""

from surveydb.design.roster import Roster, Stage
from surveydb.design.variance import source
from surveydb.engine.render import sql

# A sampling fraction up to this leaves so little to the stage below that the first alone will do:
# a standard error is then at most 5% off.
NEGLIGIBLE = 0.1


class Contrasts:
    def __init__(self, roster: Roster, *, root: bool) -> None:
        self.roster, self.root = roster, root
        self.replicates, design = roster.replicates, roster.design
        self.corrected = self.replicates.has_correction
        self._found: list[str] = []
        if root and self.replicates.made and (design.loadings or design.open):
            self._found.append(sql.design.contrasts.first_stage_contrasts(roster.units, design))

    def add_stage(self, stage: Stage, members: str) -> None:
        roster, replicates = self.roster, self.replicates
        if not (replicates.made or (replicates.count and roster.design.parts)):
            return
        gained = roster.db.value(sql.design.contrasts.stage_freedom(members))
        if replicates.made:
            self._found.append(sql.design.contrasts.stage_contrasts(stage, members, NEGLIGIBLE))
            replicates.sources = (replicates.sources or 0) + gained
        elif gained:
            roster.sources.append(omitted := source("stage after a stack"))
            roster.work.warning(f"{omitted.flag}. Link to each part, and stack the results.")

    def factors(self) -> tuple[str, str] | None:
        """If any are needed: the column of each row's cell, and a query of the cells' factors."""
        roster, replicates = self.roster, self.replicates
        if not self._found:
            return None
        cells = roster.work.temporary(
            "contrasts",
            sql.design.contrasts.contrast_cells(
                sql.engine.relations.stacked(self._found), self.root
            ),
            log=True,
        )
        number, largest = roster.db.one(sql.design.contrasts.contrast_facts(cells))
        key = roster.new_column("k" if number else "e")
        roster.extend(sql.design.contrasts.with_contrast_cells(roster.units, cells, key, self.root))
        if not number:
            return None
        step = sum(replicates.coefficients) ** -0.5
        if largest * step > 1 + 1e-9:
            roster.sources.append(omitted := source("stage with too few replicates"))
            roster.work.warning(f"{omitted.flag}. Use `bootstrap`, or linearisation.")
        lines = (1 << (replicates.count - 1).bit_length()) - 1
        return key, sql.design.contrasts.contrast_factors(cells, replicates, step, max(lines, 1))
