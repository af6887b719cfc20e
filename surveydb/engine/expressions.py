"""Turn what a user wrote where a column is expected into checked SQL."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError, count, listing, unknown
from surveydb.engine.levels import folded, label_clash, labelled_codes, renumbered
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import cast, name
from surveydb.engine.tables import Column, find

_DECLARE = "If that means missing, list it under `missing` for the source."
_NUMBER = re.compile(r"\d+(\.\d*)?([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Expression:
    text: str  # as the user wrote it
    sql: str
    column: Column  # its type, and its labels when it is a plain column
    windowed: bool = False
    by_code: tuple[Column, ...] = ()  # the labelled columns whose codes it depends on
    outcomes: tuple[str, ...] = ()  # the texts that it gives, if it is a CASE of constants
    is_number: bool = False  # it is used as one, so it must be finite

    @property
    def heading(self) -> str:
        """What precedes its value in a class's definition. Leaves and drawn strata need none."""
        if self.column.name in ("", "design_stratum"):
            return ""
        plain = self.text.isidentifier() or self.sql == name(self.text)
        return f"{self.text} = " if plain else f"({self.text}) = "


class Scope:
    """The columns of one relation, against which expressions are resolved."""

    def __init__(self, db: Database, relation: str, columns: list[Column], title: str) -> None:
        self.db, self.relation, self.columns, self.title = db, relation, columns, title

    def column(self, wanted: str) -> Column:
        column = find(self.columns, wanted)
        if column is None:
            raise unknown("column", wanted, [c.name for c in self.columns], self.title)
        if column.problem:
            raise SurveyError(f"Column '{column.name}' cannot be used yet: {column.problem}")
        return column

    def resolve(self, text: str) -> Expression:
        """A column's exact name means that column; anything else is an SQL expression."""
        if find(self.columns, text):
            column = self.column(text)
            return Expression(text, name(column.name), column, False, (column,) * column.coded)
        if _NUMBER.fullmatch(text):
            return Expression(text, cast(text, "double"), Column(text, "DOUBLE"))
        from surveydb.engine.parsing import parse_expression

        parsed = parse_expression(text, self.columns)
        used = [self.column(wanted) for wanted in parsed.columns]
        written = sql.engine.expressions.guarded_expression(parsed.text, parsed.missing_when)
        try:
            kind = self.db.describe(
                sql.engine.relations.with_columns(self.relation, {"_e0": written})
            )[-1][1]
        except SurveyError as error:
            reason = error.message.split("\n")[0]
            if mixed := next((column for column in used if column.words), None):
                reason = (
                    f"'{mixed.name}' is text, because it holds {listing(map(repr, mixed.words))}. "
                    f"{_DECLARE}"
                )
            elif "VARCHAR" in reason and (texts := [c.name for c in used if c.textual]):
                reason += (
                    f" '{texts[0]}' is text. If it holds numbers, say so under `types` for the "
                    "source."
                )
            raise SurveyError(f"The expression `{text}` is not valid: {reason}") from error
        column = Column(text, kind, categorical=any(c.categorical for c in used))
        return Expression(
            text, written, column, parsed.windowed, tuple(parsed.by_code), tuple(parsed.outcomes)
        )

    def sort_key(self, text: str) -> Expression:
        """For a draw, which must not depend on whether a frame's text came as categories."""
        found = self.resolve(text)
        if found.column.categorical and found.column.levels:
            return replace(found, sql=cast(found.sql, "varchar"))
        return found

    def in_codes_of(self, column: Column, other: Expression) -> Expression:
        """Another variable's values as this column has them, where labels say what they mean."""
        theirs = other.column
        if not column.coded:
            spelt = column.textual and theirs.coded and theirs.numeric
            return (
                replace(other, sql=sql.engine.values.as_label(other.sql, theirs))
                if spelt
                else other
            )
        codes, changes = labelled_codes(column), {}
        query = sql.engine.values.distinct_values(
            self.relation, other.sql, theirs, len(codes) + 1000
        )
        for value in self.db.column(query):
            label = theirs.distinct_labels.get(value, value if theirs.textual else "")
            if folded(label) in codes:
                changes[value] = codes[folded(label)]
            elif value in theirs.value_labels and value in column.value_labels:
                raise SurveyError(
                    f"Code {value} is '{label}' in '{other.text}', but "
                    f"'{column.value_labels[value]}' in '{column.name}'. Recode both to the same "
                    "levels with `derive`."
                )
        if all(old == new for old, new in changes.items()):
            return other
        return replace(other, sql=sql.engine.values.recoded(other.sql, theirs, changes, "varchar"))

    def number(self, text: str) -> Expression:
        """An expression as a DOUBLE. True counts as 1."""
        found = self.resolve(text)
        if found.column.as_number:
            found = replace(found, sql=sql.engine.values.as_number(found.sql, found.column))
        elif found.column.textual:
            if words := self.db.column(
                sql.engine.expressions.words_for_numbers(self.relation, found.sql)
            ):
                raise SurveyError(
                    f"'{text}' must be a number, but holds text such as "
                    f"{listing(map(repr, words))}. {_DECLARE}"
                )
        elif not found.column.numeric and found.column.type not in ("BOOLEAN", '"NULL"'):
            raise SurveyError(f"'{text}' must be a number, but is of type {found.column.type}.")
        return replace(found, sql=cast(found.sql, "double"), is_number=True)

    def condition(self, text: str) -> Expression:
        """An expression that is true or false. A column of 0 and 1 will do."""
        found = self.resolve(text)
        if found.column.type != "BOOLEAN" and not found.column.numeric:
            raise SurveyError(
                f"'{text}' must be true or false, but is of type {found.column.type}."
            )
        return replace(found, sql=cast(found.sql, "boolean"), column=Column(text, "BOOLEAN"))

    def require_decided(
        self, condition: Expression, ids: list[Column], among: str = "true"
    ) -> None:
        """Every `where` of a recipe must be true or false for each row that it is asked of."""
        rows = subquery.engine.relations.with_columns(self.relation, {"_e0": condition.sql})
        number, examples = self.db.one(
            sql.engine.checks.offenders(rows, ids, sql.engine.checks.is_missing(["_e0"], among))
        )
        if number:
            named = (
                f", for example {'/'.join(c.name for c in ids)} {listing(examples)}" if ids else ""
            )
            raise SurveyError(
                f"`where: {condition.text}` is missing for {count(number, 'row')} of {self.title}"
                f"{named}. Say whether they belong, for example with coalesce(..., false)."
            )


def require_same_codes(
    one: Expression, other: Expression, titles: tuple[str, str], warn: Callable[[str], None]
) -> None:
    """One text, resolved in two tables, must mean the same in both."""
    for column in one.by_code:
        theirs = find(other.by_code, column.name)
        if theirs and (moves := renumbered(column, theirs)):
            code, ours = next(iter(moves.items()))
            raise SurveyError(
                f"`{one.text}` uses the codes of '{column.name}', but "
                f"'{theirs.value_labels[code]}' is {ours} in {titles[0]} and {code} in "
                f"{titles[1]}. Test it for labels with = or `in`, or recode it with `derive`."
            )
        if theirs and (clash := label_clash(column, theirs)):
            warn(
                f"Code {clash[0]} of '{column.name}' is '{clash[1]}' in {titles[0]} and "
                f"'{clash[2]}' in {titles[1]}. They are taken as the same."
            )
