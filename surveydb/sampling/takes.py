"""How many units to select in each stratum."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from surveydb.engine.apportion import apportion, merit
from surveydb.engine.errors import SurveyError, count, listing
from surveydb.engine.expressions import Expression, Scope
from surveydb.engine.levels import match_levels
from surveydb.engine.render import sql, subquery
from surveydb.engine.tables import Table, find
from surveydb.recipe.samples import Allocation, Sample
from surveydb.store.work import Work

Strata = list[dict[str, Any]]  # rows of the macro `sampling_strata`


def whole_numbers(strata: Strata, column: str, key: str, least: int) -> list[int]:
    for row in strata:
        low, high = row[f"least_{column}"], row[f"most_{column}"]
        if low != high:
            raise SurveyError(
                f"`{key}` varies within the stratum '{row['label']}', from {low:g} to {high:g}."
            )
        if low < least or not float(low).is_integer():
            raise SurveyError(
                f"`{key}` must be a whole number of {least} or more, but is {low:g} in the "
                f"stratum '{row['label']}'."
            )
    return [int(row[f"least_{column}"]) for row in strata]


def takes(
    work: Work,
    spec: Sample,
    strata: Strata,
    keys: Sequence[Expression],
    tables: Mapping[str, Table],
    earlier: Mapping[int, int],
) -> list[int]:
    """The hits wanted in each stratum, reserve included. Strata in `earlier` keep those."""
    hits = [int(row.get("least_parent_hits", 1)) for row in strata]
    kept = {at - 1: n - spec.reserve for at, n in earlier.items()}
    if spec.allocate:
        wanted = _allocated(spec.allocate, strata, hits, kept)
    else:
        wanted = (
            _from_table(work, tables[spec.allocation], spec.allocation, strata, keys)
            if spec.allocation
            else whole_numbers(strata, "wanted", "n", 1)
        )
        wanted = [n * (times if spec.per_hit else 1) for n, times in zip(wanted, hits, strict=True)]
    room = [math.inf if repeats(spec) else row["units"] - spec.reserve for row in strata]
    kept = {at: n for at, n in kept.items() if min(wanted[at], room[at]) != n}
    if kept:
        work.notice(
            f"Allocating afresh would change the take in {count(len(kept), 'stratum', 'strata')} "
            "already drawn. They keep theirs; --redraw allocates afresh."
        )
        wanted = [kept.get(at, n) for at, n in enumerate(wanted)]
    wanted = [n + spec.reserve for n in wanted]
    if short := [row["label"] for n, row in zip(wanted, strata, strict=True) if n > row["units"]]:
        where = count(len(short), "stratum", "strata")
        work.notice(
            f"More hits than units are asked for in {where}: {listing(short, 5)}."
            if repeats(spec)
            else f"All units are taken in {where} with fewer than asked for: {listing(short, 5)}."
        )
    return wanted


def repeats(spec: Sample) -> bool:
    """Whether a unit can be hit more than once."""
    return spec.method in ("pps", "chromy") and spec.large_units == "hits"


def _allocated(
    rule: Allocation, strata: Strata, hits: list[int], kept: dict[int, int]
) -> list[int]:
    def steady(number: float) -> float:
        return float(f"{number:.11g}")  # sums differ in their last bits between runs

    sizes = [steady(row["sum_extent" if rule.size else "units"]) for row in strata]
    merits = [
        merit(rule.method, size, rule.power, steady(row.get("sd_spread") or 0))
        for size, row in zip(sizes, strata, strict=True)
    ]
    if rule.method == "equal_weights":  # in proportion to the stratum's estimated population
        merits = [
            size * times / row.get("least_parent_probability", 1)
            for size, times, row in zip(sizes, hits, strata, strict=True)
        ]
    room = [rule.total if rule.take else row["units"] for row in strata]
    highs = [
        min(most, (rule.max or rule.total) * times) for most, times in zip(room, hits, strict=True)
    ]
    lows = [min(rule.min * times, high) for times, high in zip(hits, highs, strict=True)]

    def share(total: int, places: Sequence[int]) -> list[int]:
        own = [merits[at] for at in places]
        low, high = ([column[at] for at in places] for column in (lows, highs))
        return apportion(min(max(total, sum(low)), sum(high)) if kept else total, own, low, high)

    shares = share(rule.total, range(len(strata)))
    if rule.take:
        return [math.ceil(n / rule.take) for n in shares]
    new, left = [at for at in range(len(strata)) if at not in kept], rule.total - sum(kept.values())
    if kept and new and left >= len(new):  # replacements take over what their units had
        for at, n in zip(new, share(left, new), strict=True):
            shares[at] = n
    return shares


def _from_table(
    work: Work, table: Table, title: str, strata: Strata, keys: Sequence[Expression]
) -> list[int]:
    scope = Scope(work.db, subquery.engine.tables.numbered_rows(table), table.columns, f"'{title}'")
    number = scope.number((find(table.columns, "clusters") or scope.column("n")).name)
    places = [table.columns.index(scope.column(key.text)) for key in keys]
    rows = work.db.all(sql.engine.tables.rows_as_text(table, number.sql, table.rows))
    readings = [
        match_levels(
            (cells[place] or "" for _, cells in rows),
            {row["level"][at] for row in strata},
            key.column,
        )
        for at, (key, place) in enumerate(zip(keys, places, strict=True))
    ]
    given: dict[tuple[str, ...], float] = {}
    for n, cells in rows:
        level = tuple(
            reading.get(cells[place], cells[place])
            for reading, place in zip(readings, places, strict=True)
        )
        if level in given or n is None or n < 1 or not float(n).is_integer():
            raise SurveyError(
                f"'{title}' must give each stratum one whole number of 1 or more; see "
                f"{listing(level)}."
            )
        given[level] = n
    levels = [tuple(row["level"]) for row in strata]
    if odd := set(levels) ^ set(given):
        raise SurveyError(
            f"These strata are in only one of '{title}' and the frame: "
            f"{listing(sorted('/'.join(map(str, level)) for level in odd))}."
        )
    return [int(given[level]) for level in levels]
