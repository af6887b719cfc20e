"""Read a weight's design from the draws that made its sample."""

import math
from dataclasses import dataclass, replace

from surveydb.design.contrasts import NEGLIGIBLE
from surveydb.design.first_stage import FirstStage
from surveydb.design.roster import Above, Roster, Stage
from surveydb.design.variance import source
from surveydb.engine.errors import count
from surveydb.engine.expressions import Expression
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import literal, name, select_all
from surveydb.engine.tables import Column, Table
from surveydb.sampling.lineage import Selection, sources


@dataclass
class _Draw:
    number: int
    selection: Selection
    depth: int
    open: bool  # the number drawn is random, at least within any stratum of the design
    under: str | None  # the sample above it
    last: bool = False  # a sample that is weighted ends here

    @property
    def corrected(self) -> bool:
        return self.depth == 1 and self.last and self.selection.method in _EQUAL


@dataclass
class _End:
    draws: list[_Draw]
    source: str | None  # the sample whose rows end here; None for units with nothing below them
    below: list[str]


_EQUAL = ("srs", "systematic", "all")


def source_of(table: Table) -> str:
    """SQL for a row's key in `sources`."""
    return name(table.extra["stacked"]) if "stack" in table.extra else literal("")


def counted_by_parent(draws: list[Selection], parents: list[str]) -> int | None:
    """How many of these draws a weight of the samples `parents` stands for, if it is above them."""
    return next((at for at, draw in enumerate(draws, 1) if draw.name in parents), None)


def drawn_paths(roster: Roster) -> "Paths | None":
    """None unless the weight is from drawn samples, and these from the parent's if it has one."""
    found, above = sources(roster.input), roster.above
    starts = {
        title: counted_by_parent(draws, above.samples) if above else 0
        for title, draws in found.items()
    }
    known = {title: start for title, start in starts.items() if start is not None}
    if not found or known != starts:
        return None
    return Paths(roster, found, known)


class Paths:
    """Every unit of every draw, with the way down to it."""

    def __init__(
        self, roster: Roster, found: dict[str, list[Selection]], starts: dict[str, int]
    ) -> None:
        self.roster, self.work = roster, roster.work
        self.draws: dict[str, _Draw] = {}
        ways = {title: self._way(draws, starts[title]) for title, draws in found.items()}
        ends = [_End(way, title, []) for title, way in ways.items() if way]
        inner: dict[int, _End] = {}
        for way in ways.values():
            for at, draw in enumerate(way[:-1], 1):
                end = inner.setdefault(draw.number, _End(way[:at], None, []))
                end.below.append(way[at].selection.units)
        self.firsts = list({end.draws[0].number: end.draws[0] for end in ends}.values())
        self.depth = max(map(len, ways.values()))
        if not ends:  # the parent weights this very sample
            return
        self.units = self.work.temporary(
            "drawn", sql.design.drawn.drawn_stages(self.draws.values(), NEGLIGIBLE), log=True
        )
        if any(draw.selection.method == "durbin" for draw in self.draws.values()) and (
            roster.db.value(sql.design.drawn.share_above_one(self.units)) > NEGLIGIBLE / 2
        ):
            roster.sources.append(source("small pairs of Durbin"))
        paths = sql.design.drawn.row_paths(
            sql.design.drawn.path_ends([*ends, *inner.values()]),
            roster.units,
            source_of(roster.input),
        )
        self.table = self.work.temporary("paths", paths, log=True)

    def _way(self, draws: list[Selection], start: int) -> list[_Draw]:
        way: list[_Draw] = []
        for at, draw in enumerate(draws[start:], start):
            uncertain = draw.phase and not all(earlier.census for earlier in draws[:at])
            if draw.thins and way:
                before = way.pop()
                units = subquery.design.drawn.thinned_units(
                    before.selection.units, draw.units, before.selection.method == "bernoulli"
                )
                method = before.selection.method if draw.method in _EQUAL else draw.method
                joined = replace(draw, units=units, method=method)
                way.append(
                    replace(before, selection=joined, open=before.open or method == "bernoulli")
                )
                uncertain &= before.open or draw.strata < before.selection.strata
            else:
                under, random = draws[at - 1].name if at else None, draw.method == "bernoulli"
                way.append(_Draw(0, draw, start + len(way) + 1, uncertain or random, under))
            if uncertain and not draw.census:
                self.roster.sources.append(source("phase", draw.name, excess=math.inf))
        way = [
            self.draws.setdefault(draw.selection.units, replace(draw, number=number))
            for number, draw in enumerate(
                way, max((d.number for d in self.draws.values()), default=0) + 1
            )
        ]
        if way:
            way[-1].last = True
        return way

    @property
    def with_replacement(self) -> bool:
        """Whether the first stage is a draw by size, whose variance has no correction."""
        return any(draw.selection.method in ("pps", "chromy") for draw in self.firsts)

    def _any_absent(self) -> bool:
        return bool(
            self.depth and self.roster.db.one(sql.design.roster.roster_facts(self.table, None))[0]
        )

    def absent(self) -> str | None:
        """A query of the sampled units that the weight has no row for, if there are any."""
        if not self._any_absent():
            return None
        draws = []
        for draw in self.firsts:
            described = self.roster.db.describe(select_all(draw.selection.rows))
            names = {column for column, _ in described}
            draws.append((draw, [c for c in self.roster.columns if c.name in names]))
        return sql.design.drawn.absent_units(self.table, draws)

    def absent_children(self, parent: Above) -> str | None:
        if not self._any_absent():
            return None
        sample = source_of(parent.input) if "stack" in parent.input.extra else None
        columns = self.roster.design.inherited
        return sql.design.drawn.absent_children(self.table, parent.rows, sample, columns)

    def first_stage(self, given: FirstStage) -> FirstStage:
        """What the recipe gives of the first stage, completed from the draw."""
        roster = self.roster
        first = self.work.temporary(
            "first stage", sql.design.drawn.drawn_first_stage(self.units), log=True
        )
        several, certain, shares, open_, alone = roster.db.one(
            sql.design.drawn.first_stage_facts(first)
        )
        if alone:
            self.work.warning(
                f"In {count(alone, 'stratum', 'strata')} chance decided only which large unit got "
                "one more hit. Standard errors leave that out."
            )
        wanted = ("sample", "label", "number", "certain", "population", "share", "open", "name")
        columns = {column: roster.new_column("e") for column in wanted}
        roster.extend(sql.design.drawn.with_first_stage(roster.units, self.table, first, columns))

        def expression(column: str, title: str, kind: str) -> Expression:
            return Expression(title, columns[column], Column(title, kind))

        strata = [expression("sample", "source", "VARCHAR")] if several else []
        return replace(
            given,
            strata=[*strata, expression("label", "design_stratum", "VARCHAR")],
            psu=[expression("number", "design_psu", "BIGINT")],
            certainty=given.certainty
            or (expression("certain", "design_certainty", "BOOLEAN") if certain else None),
            name=columns["name"],
            share=columns["share"] if shares and not given.certainty else None,
            open=columns["open"] if open_ else None,
            known_population=columns["population"],
        )

    def stages(self, first: int) -> list[Stage]:
        pooled = any(draw.selection.rounded for draw in self.draws.values())
        return [
            Stage(subquery.design.drawn.drawn_stage(self.table, self.units, place), pooled=pooled)
            for place in range(first, self.depth + 1)
        ]
