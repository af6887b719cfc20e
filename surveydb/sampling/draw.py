"""Draw one stage or phase of a sample."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from surveydb.engine.errors import SurveyError, count, listing
from surveydb.engine.render import sql
from surveydb.engine.serial import to_json
from surveydb.engine.syntax import select_all
from surveydb.engine.tables import Table
from surveydb.recipe.samples import Sample
from surveydb.sampling import columns as layout
from surveydb.sampling import independence
from surveydb.sampling.candidates import Candidates
from surveydb.sampling.fieldwork import fielded_units
from surveydb.sampling.lineage import Selection, lineage
from surveydb.sampling.selecting import Selector
from surveydb.sampling.takes import takes
from surveydb.store.work import Work


@dataclass
class Precedent:
    """What an earlier draw of this sample, which may be in the field, asks of this one."""

    takes: Table | None = None  # that sample, if its strata keep their takes
    # The rules of release 0.1 that it was drawn by. `seeds`: no salt. `reserves`: none in a stratum
    # that they would use up. `conditions`: a missing `where` counts as false.
    old_rules: list[str] = field(default_factory=list)


class Draw:
    def __init__(
        self, work: Work, spec: Sample, tables: Mapping[str, Table], precedent: Precedent
    ) -> None:
        self.work, self.db, self.spec, self.precedent = work, work.db, spec, precedent
        self.candidates = Candidates(work, spec, tables, precedent.old_rules)

    def run(self, title: str) -> Table:
        spec, work, candidates = self.spec, self.work, self.candidates
        strata = candidates.strata
        listed = sorted(self.db.records(select_all(strata)), key=lambda row: row["stratum"])
        wanted = takes(candidates, listed, self.precedent.takes)
        sizes = [
            (
                at,
                math.ceil(take.expected),
                math.ceil(take.expected) - take.expected,
                take.n < take.expected,
            )
            for at, take in enumerate(wanted, 1)
        ]
        plan = work.temporary("plan", sql.sampling.frame.sampling_plan(strata, sizes), log=True)
        drawn = Selector(candidates).drawn(plan)
        fielded = fielded_units(candidates, drawn, plan, wanted)
        if spec.per_hit and spec.method in ("all", "bernoulli"):
            work.warning(f"`per_hit` has no effect, as `{spec.method}` has no take to multiply.")
        if spec.expands:
            self._require_contained(spec.expands, fielded)

        parent_keys = len(candidates.parent_keys)
        pools = strata
        if spec.rounded:
            query = sql.sampling.takes.pooled_strata(
                strata, plan, candidates.keys, candidates.group_keys
            )
            pools = work.temporary("strata", query, log=True)
        table = self._store(fielded, pools)
        own = self._selection(title, table, fielded, pools)
        carried = layout.carried_columns(candidates.frame, candidates.parent)
        table.extra |= {
            "draws": to_json([*candidates.draws, own]),
            "old rules": json.dumps(self.precedent.old_rules),
            "id": json.dumps([carried[column.name].name for column in candidates.ids]),
            "parent_key": json.dumps([column.name for column in candidates.parent_keys]),
            "drawn": work.store(
                "draw",
                sql.sampling.sample.draw_record(drawn, strata, parent_keys, candidates.group_keys),
            ),
            "candidates": candidates.own_ids(),
        }
        if candidates.group_keys:
            table.extra["batches"] = "true"
        if spec.rounded:
            record = sql.sampling.takes.take_record(strata, plan, parent_keys)
            table.extra["takes"] = work.store("takes", record)
        table.about = (
            f"{count(table.rows, 'unit')} of {sum(row['units'] for row in listed):,} by "
            f"{spec.method}, in {count(len(listed), 'stratum', 'strata')}"
        )
        work.notice(f"Selected {table.about}.")
        work.drop_temporary()
        return table

    def _require_contained(self, other: str, fielded: str) -> None:
        candidates = self.candidates
        earlier = lineage(candidates.tables[other])[-1].units
        number, examples = self.db.one(
            sql.sampling.takes.lost_units(
                earlier,
                candidates.table,
                candidates.id_text,
                candidates.strata,
                len(candidates.keys),
                fielded,
            )
        )
        if number:
            raise SurveyError(
                f"This sample could lose {count(number, 'unit')} of '{other}', such as "
                f"{listing(examples)}. Give it the same `strata`, and leave earlier units in them."
            )

    def _selection(self, title: str, table: Table, fielded: str, strata: str) -> Selection:
        spec, db, candidates = self.spec, self.db, self.candidates
        above = candidates.draws
        units = self.work.store(
            "selected",
            sql.sampling.lineage.selected_units(
                fielded, candidates.table, strata, spec.method, bool(candidates.above), spec.rounded
            ),
        )
        number, census = db.one(sql.sampling.lineage.selection_facts(units))
        census &= not spec.rounded or table.rows == db.count(candidates.table)
        thins = (
            candidates.phase
            and not (census or spec.rounded or above[-1].rounded)
            # Chances by size depend on the sizes that the phase before happened to draw.
            and (spec.method in ("srs", "systematic") or above[-1].census)
            and db.value(
                sql.sampling.lineage.only_thins(
                    candidates.table, len(candidates.keys), above[-1], len(above) == 1
                )
            )
        )
        return Selection(
            title,
            units,
            table.extra["samples"],
            spec.method,
            candidates.phase,
            spec.seed or 0,
            independence.randomness(spec),
            spec.random_number,
            candidates.frame_ids(),
            [text.casefold() for text in spec.id],
            number,
            census,
            bool(thins),
            spec.rounded,
        )

    def _store(self, fielded: str, strata: str) -> Table:
        spec, work, candidates = self.spec, self.work, self.candidates
        carried = layout.carried_columns(candidates.frame, candidates.parent)
        for original, column in carried.items():
            if column.name != original:
                work.notice(f"The frame's column '{original}' is kept as '{column.name}'.")
        stage = int(candidates.above.extra["stage"]) if candidates.above else 0
        draws = layout.draws_so_far(candidates.above)
        if candidates.phase:
            selection = sql.sampling.sample.second_phase_selection(
                candidates.inherited, draws, stage
            )
        elif candidates.parent:
            selection = sql.sampling.sample.later_stage_selection(
                candidates.inherited, draws, stage
            )
        else:
            selection = sql.sampling.sample.first_stage_selection(layout.has_population(spec, None))
        names = {original: column.name for original, column in carried.items()}
        extras = layout.extra_columns(spec, names.values())

        def rows(active: bool) -> Table:
            query = sql.sampling.sample.sample_rows(
                candidates.scope.relation, fielded, strata, names, selection, extras, active
            )
            return work.store_table(query, list(carried.values()))

        table = rows(active=True)
        table.origin = "sample"
        table.extra = {
            "stage": str(stage + (not candidates.phase)),
            "samples": work.store_view("sample", sql.engine.tables.user_columns(table)),
        }
        if candidates.above:
            table.extra["above"] = spec.parent or spec.from_
        if spec.reserve or spec.replacements:
            table.extra["reserves"] = work.store_view(
                "reserves", sql.engine.tables.user_columns(rows(active=False))
            )
        return table
