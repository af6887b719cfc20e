"""`derive`: add recoded columns to a source."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from surveydb.engine import limits
from surveydb.engine.columns import PROBE
from surveydb.engine.errors import SurveyError, count, listing
from surveydb.engine.expressions import Expression, Scope
from surveydb.engine.levels import match_levels, other_spellings
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import cast, name, nested
from surveydb.engine.tables import Column, code_of, enum_of, find, free_name
from surveydb.recipe.sources import Recode
from surveydb.store.work import Work

_NO_LEVEL = ("null", "~")


def with_recodes(
    work: Work, query: str, columns: list[Column], recodes: Mapping[str, Recode]
) -> tuple[str, list[Column]]:
    """Each may use those before it, and replaces a column of its own name."""
    for title, spec in recodes.items():
        scope = Scope(work.db, nested(query), columns, "the source")
        try:
            made = _recode(work, scope, title, spec)
        except SurveyError as error:
            raise SurveyError(f"`derive` of '{title}': {error.message}") from error
        old = find(columns, title)
        column = replace(made.column, name=old.name if old else title, loose_number=False)
        column.label = spec.label or column.label or (old.label if old else None)
        position = free_name("position", [title, *(c.name for c in columns)]) * made.windowed
        query = sql.sources.recodes.with_recode(
            scope.relation, column.name, made.sql, bool(old), position
        )
        columns = [column if c is old else c for c in columns] + [column] * (not old)
    return query, columns


def _recode(work: Work, scope: Scope, title: str, spec: Recode) -> Expression:
    if spec.bands:
        return _banded(work, scope, title, spec)
    if spec.map:
        return _mapped(work, scope, spec)
    found = scope.resolve(spec.from_)
    if found.outcomes:
        kind = enum_of(found.outcomes)
        return replace(found, sql=cast(found.sql, kind), column=Column(title, kind))
    return replace(found, column=replace(found.column, twin=None, holds_codes=False))


def band_labels(starts: list[float | None]) -> list[str]:
    """18-29 holds 29.5 too, as an age does. Other limits are spelt out."""
    whole = all(start >= 0 and start.is_integer() for start in starts if start is not None)
    labels = []
    for low, high in pairwise(starts):
        assert high is not None
        if low is None:
            labels.append(f"under {code_of(high)}")
        elif whole:
            labels.append(code_of(low) + (f"-{code_of(high - 1)}" if high - 1 > low else ""))
        else:
            labels.append(f"{code_of(low)} to under {code_of(high)}")
    return [*labels, f"{code_of(starts[-1])}+"]


def _banded(work: Work, scope: Scope, title: str, spec: Recode) -> Expression:
    number, labels = scope.number(spec.from_), spec.labels or band_labels(spec.bands)
    if (first := spec.bands[0]) is not None:
        rows = subquery.engine.relations.with_columns(scope.relation, {PROBE: number.sql})
        below, least = work.db.one(sql.sources.recodes.values_below(rows, PROBE, first))
        if below:
            work.warning(
                f"'{title}' is missing in {count(below, 'row')} whose {spec.from_} is below "
                f"{code_of(first)}, such as {code_of(least)}. A first band `null` would take them."
            )
    kind = enum_of(labels)
    bands = list(zip(labels, spec.bands, strict=True))
    value = sql.sources.recodes.banded(number.sql, bands, kind)
    return replace(number, sql=value, column=Column(title, kind))


def _mapped(work: Work, scope: Scope, spec: Recode) -> Expression:
    origin = scope.resolve(spec.from_)
    listed = [
        (code, None if level in _NO_LEVEL else level)
        for level, codes in spec.map.items()
        for code in codes
    ]
    levels = [level for level in spec.map if level not in _NO_LEVEL]
    if not levels:
        raise SurveyError("`map` has no level.")
    of_missing = {level for code, level in listed if code is None}
    if len(of_missing) > 1:
        raise SurveyError("Only one level can take the missing values.")
    found, uncovered = _levels(work, scope, origin, listed)
    if uncovered:
        labels = origin.column.value_labels
        named = (f"{v!r}" + (f" ({labels[v]})" if v in labels else "") for v in uncovered)
        raise SurveyError(
            f"`map` does not cover these values of {spec.from_}: {listing(named, 20)}. List each "
            "under a level, or under `null` to make it missing."
        )
    maps = [(origin.sql, origin.column, found)]
    twins = [c for c in scope.columns if c.holds_codes and c.twin == origin.column.twin]
    if twins and not origin.column.holds_codes:  # a user-missing code that is listed is meant
        codes = Expression(twins[0].name, name(twins[0].name), twins[0])
        maps.append((codes.sql, codes.column, _levels(work, scope, codes, listed)[0]))
    kind = enum_of(levels)
    value = sql.sources.recodes.mapped(maps, next(iter(of_missing), None), kind)
    return replace(origin, sql=value, column=Column("", kind))


def _levels(
    work: Work, scope: Scope, origin: Expression, listed: list[tuple[str | None, str | None]]
) -> tuple[dict[str | None, list[str]], list[str]]:
    """The values that each level takes, and those that none does."""
    most = limits.LIMITS["values in survey.yml"]
    values = work.db.column(
        sql.engine.values.distinct_values(scope.relation, origin.sql, origin.column, most)
    )
    written = [code for code, _ in listed if code is not None]
    twins = other_spellings(written, values)
    present = set(values) - set(twins)
    matched = match_levels(written, present, origin.column)
    matched |= match_levels(set(written) - set(matched), present, origin.column)  # the other kind
    level_of: dict[str, str | None] = {}
    for code, level in listed:
        if code in matched and level_of.setdefault(matched[code], level) != level:
            raise SurveyError(f"'{code}' is listed under {level_of[matched[code]]} and {level}.")
    for value, kept in twins.items():
        level_of[value] = level_of[kept]
        work.notice(f"'{value}' in {origin.text} is taken as '{kept}'.")
    found: dict[str | None, list[str]] = {}
    for value, level in level_of.items():
        found.setdefault(level, []).append(value)
    return found, [value for value in values if value not in level_of]
