"""Carry a design on below its first stage: see macros/design/stages.sql."""

import math

from surveydb.design.contrasts import NEGLIGIBLE, Contrasts
from surveydb.design.first_stage import (
    FirstStage,
    add_level,
    check_population,
    require_places,
)
from surveydb.design.roster import Roster, Stage
from surveydb.design.variance import source
from surveydb.engine.errors import count
from surveydb.engine.render import sql
from surveydb.engine.syntax import nested, select_all
from surveydb.recipe.weights import DesignSpec


def declared_stages(roster: Roster, spec: DesignSpec, first: FirstStage) -> list[Stage]:
    """Those that have a population above them, and for certainty PSUs all the way down."""
    above, pending = [*first.strata, *first.psu], roster.design.pending and first.psu
    keys = [[key] for key in roster.variables(spec.psu[1:])]
    populations = [roster.numeric(text) for text in spec.population[1:]]
    split = roster.variables(spec.split_by if pending else [])
    ordinary = min(max(len(keys), len(populations)), len(spec.population))
    require_places(roster, [*(key for [key] in keys), *populations, *split])
    keys.append(roster.variables(column.name for column in roster.ids))

    stages = []
    if split:
        rows = sql.design.stages.declared_stage(roster.units, above, split, None, roster.ids, 2)
        stages.append(Stage(roster.work.temporary("stage", rows, log=True), True, True, True))
    for at, key in enumerate(keys if pending else keys[:ordinary]):
        population = populations[at].sql if at < len(populations) else None
        rows = sql.design.stages.declared_stage(
            roster.units, above, key, population, roster.ids, at + 2
        )
        stage = Stage(roster.work.temporary("stage", rows, log=True), True, at >= ordinary, True)
        check_population(roster, stage.rows, "size")
        stages.append(stage)
        above = [*above, *key]
    return stages


def linked_stage(
    roster: Roster,
    parent_key: list[str],
    split_by: list[str],
    chance: str | None,
    *,
    only_certainties: bool,
) -> Stage:
    key = roster.variables(split_by or [column.name for column in roster.ids])
    require_places(roster, key)
    parent = [roster.scope.column(name) for name in parent_key]
    rows = sql.design.stages.linked_stage(roster.units, parent, key, chance, NEGLIGIBLE)
    return Stage(roster.work.temporary("stage", rows, log=True), False, only_certainties, True)


def deepen(roster: Roster, stages: list[Stage], contrasts: Contrasts) -> None:
    design, added = roster.design, False
    for stage in stages:
        added |= _add_stage(roster, stage, contrasts)
    if added:
        design.strata, design.psus, design.pending, design.mixed = roster.db.one(
            sql.design.stages.first_level_counts(roster.units, design)
        )
        design.strata += design.pending
        design.psus += 2 * design.pending


def _add_stage(roster: Roster, stage: Stage, contrasts: Contrasts) -> bool:
    db, work, design = roster.db, roster.work, roster.design
    standing = sql.design.stages.standing_before(roster.units, design, contrasts.corrected)
    least = 0.0 if stage.declared else NEGLIGIBLE
    if not db.value(
        sql.engine.relations.any_row(nested(standing), sql.design.stages.leaves_variance(least))
    ):
        return False
    members = work.temporary(
        "members", sql.design.stages.stage_members(stage, standing, least, design), log=True
    )
    [found] = db.records(sql.design.stages.member_facts(members))
    if not found["last_group"]:
        return False

    level = len(design.groups) + 1 if found["lower"] else None
    loadings = [
        roster.new_column("e") if found[key] else None
        for key in ("promoted_shares", "lower_shares")
    ]
    carried = roster.new_column("e")
    rows = sql.design.stages.rows_after_stage(
        roster.units, stage, members, standing, design, level, loadings, carried
    )
    roster.units = work.temporary("roster", rows, log=True)
    design.carried, design.last_group, design.last_unit = (
        carried,
        found["last_group"],
        found["last_unit"],
    )
    design.loadings |= {
        str(at): column for at, column in zip((1, level), loadings, strict=True) if column
    }
    design.names.append(work.store("names", sql.design.stages.member_names(members, level or 1)))
    if found["promoted"]:
        promoted = sql.design.strata.stratum_coefficients(
            sql.design.stages.strata_of_members(members, True), "fail"
        )
        design.groups[0] = work.store(
            "variance strata",
            sql.engine.relations.stacked([select_all(design.groups[0]), promoted]),
        )
    if level:
        single = "fail" if design.single_psu == "fail" else "certainty"
        added = add_level(roster, sql.design.stages.strata_of_members(members, False), single)
        roster.sources.append(source("stage", f"stage {level}", added["units"] - added["strata"]))
    design.census &= not found["random"]
    design.response_df *= not found["random"]
    design.open |= found["open"]
    design.nested &= not (found["crossing"] or (stage.pooled and level))
    contrasts.add_stage(stage, members)

    if found["singles"]:
        work.notice(
            f"Only one unit was drawn in {count(found['singles'], 'stratum', 'strata')} under a "
            "certainty. They are paired by size, which errs upwards, most of all for totals."
        )
        roster.sources.append(source("paired strata of one unit", excess=math.inf))
    return True
