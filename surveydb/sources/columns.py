"""Settle each column's type from all of its values, and convert it."""

from collections.abc import Collection
from dataclasses import replace
from enum import IntFlag, auto

from surveydb.engine.errors import SurveyError, listing, unknown
from surveydb.engine.render import sql
from surveydb.engine.syntax import nested, try_cast
from surveydb.engine.tables import Column, find, free_name
from surveydb.recipe.sources import Source
from surveydb.sources.raw import Raw
from surveydb.store.work import Work


class Form(IntFlag):
    """Ways in which a value can be written; see macros/sources/spellings.sql."""

    INTEGER = auto()  # 12
    WHOLE = auto()  # 12.0
    DOT = auto()  # 12.5 or 1,234.5
    COMMA = auto()  # 12,5 or 1.234,5
    DOT_OR_THOUSANDS = auto()  # 1.234
    COMMA_OR_THOUSANDS = auto()  # 1,234
    EXPONENT = auto()  # 1.2E+19
    FRACTION = auto()  # 12%
    DRESSED = auto()  # more than a plain cast can read
    CODE = auto()  # 007, or too many digits for an integer
    NO_VALUE = auto()  # NA or .
    BOOLEAN = auto()
    DATE = auto()
    TEXT = auto()


_UNSURE = Form.DOT_OR_THOUSANDS | Form.COMMA_OR_THOUSANDS
_FRACTIONAL = _UNSURE | Form.DOT | Form.COMMA | Form.EXPONENT | Form.FRACTION
_NUMBER = _FRACTIONAL | Form.INTEGER | Form.WHOLE | Form.DRESSED | Form.CODE
_DATE_FORMATS = ["iso", "%Y %m %d", "%d %b %Y", "%b %d %Y", "%d %m %Y", "%m %d %Y"]
_DATELIKE = r"(?i)/|^\d{4}[-.]|[-.]\d{4}|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\b"
_TYPES = {
    "text": "VARCHAR",
    "integer": "BIGINT",
    "number": "DOUBLE",
    "boolean": "BOOLEAN",
    "date": "DATE",
}


def settle(work: Work, raw: Raw, spec: Source, codes: Collection[str]) -> tuple[str, list[Column]]:
    """The query that converts a file, and its columns. `codes` are ids, never fractions."""
    named = [*spec.types, *(spec.missing if isinstance(spec.missing, dict) else ())]
    for wanted in named:
        if not find(raw.columns, wanted):
            raise unknown("column", wanted, [column.name for column in raw.columns])
    values = []
    for number, column in enumerate(raw.columns, 1):
        missing = spec.missing_codes(column.name)
        column.missing_codes = [*column.missing_codes, *missing]
        values.append(
            sql.sources.spellings.without_codes(f"c{number}", missing) if missing else f"c{number}"
        )
    relation = nested(raw.query)
    kind = _Typed if raw.style in ("typed", "doubles") else _Written
    converter = kind(work, relation, raw, spec, values, {code.casefold() for code in codes})

    columns: list[Column] = []
    selected = []
    for at, column in enumerate(raw.columns):
        if not column.name and converter.empty(at):
            continue
        expression = converter.convert(at)
        if twin := find(columns, column.name):
            twin.problem = f"the file has two columns named '{column.name}'. Rename one of them."
        name = free_name(column.name or f"column_{at + 1}", [c.name for c in columns])
        columns.append(replace(column, name=name))
        selected.append((name, expression))
    return sql.sources.files.converted_columns(relation, selected), columns


class _Typed:
    """Converts the columns of a file that knows their types."""

    def __init__(
        self, work: Work, relation: str, raw: Raw, spec: Source, values: list[str], codes: set[str]
    ) -> None:
        self.work, self.db, self.relation = work, work.db, relation
        self.raw, self.spec, self.values, self.codes = raw, spec, values, codes
        self.declared = {name.casefold(): _TYPES[kind] for name, kind in spec.types.items()}
        self.survey()

    def survey(self) -> None:
        doubles = [at for at, column in enumerate(self.raw.columns) if column.type == "DOUBLE"]
        self.whole: set[int] = set()
        if doubles and self.raw.style == "doubles":
            found = self.db.one(
                sql.sources.spellings.are_whole(self.relation, [self.values[at] for at in doubles])
            )
            self.whole = {at for at, whole in zip(doubles, found, strict=True) if whole}

    def empty(self, at: int) -> bool:
        return False

    def convert(self, at: int) -> str:
        column, value = self.raw.columns[at], self.values[at]
        if column.type in ("DOUBLE", "FLOAT"):
            value = sql.sources.spellings.without_nan(value)
        elif column.type.startswith(("VARCHAR", "ENUM")) and not column.type.endswith("]"):
            value = sql.sources.files.trimmed_text(try_cast(value, "varchar"))
        wanted = self.declared.get(column.name.casefold())
        if wanted == "VARCHAR":
            return sql.engine.values.as_text(value, column)
        if wanted:
            return self.forced(at, value, wanted)
        return try_cast(value, "bigint") if at in self.whole else value

    def forced(self, at: int, value: str, wanted: str) -> str:
        converted = try_cast(value, wanted)
        exact = try_cast(value, "double") if wanted == "BIGINT" else None
        if lost := self.db.column(
            sql.sources.spellings.unconverted_values(
                self.relation, self.values[at], converted, exact
            )
        ):
            raise SurveyError(
                f"Column '{self.raw.columns[at].name}' cannot have the type that `types` gives "
                f"it: it holds {listing(map(repr, lost))}. If that means missing, list it under "
                "`missing`."
            )
        return converted


class _Written(_Typed):
    """Converts columns that arrive as text."""

    def survey(self) -> None:
        self.forms: list[Form] = []
        for start in range(0, len(self.values), 100):
            query = sql.sources.spellings.column_forms(
                self.relation, self.values[start : start + 100], Form
            )
            self.forms += [
                Form(found or 0) for found in self.db.execute(query, log=False).fetchall()[0]
            ]
        numbers = [form for form in self.forms if not form & ~(_NUMBER | Form.NO_VALUE)]
        self.marks_in_file = {mark for form in numbers for mark in self.marks(form)}

    def marks(self, form: Form) -> set[str]:
        """The decimal marks that these forms prove. A sheet's own numbers prove nothing."""
        dot = form & (Form.DOT | Form.WHOLE) and self.raw.style != "cells"
        return {mark for mark, seen in ((".", dot), (",", form & Form.COMMA)) if seen}

    def empty(self, at: int) -> bool:
        return not self.forms[at]

    def convert(self, at: int) -> str:
        column, value = self.raw.columns[at], self.values[at]
        form = self.forms[at] & ~Form.NO_VALUE
        wanted = self.declared.get(column.name.casefold())
        if wanted in ("BIGINT", "DOUBLE"):
            return (
                self.forced(at, self.number(at, form), wanted)
                if form & ~Form.INTEGER
                else try_cast(value, wanted)
            )
        if wanted == "BOOLEAN":
            return self.forced(at, value, wanted)
        if wanted == "DATE" or (not wanted and form == Form.DATE):
            return self.date(at, bool(wanted))
        if wanted:
            return value
        if form == Form.BOOLEAN:
            return try_cast(value, "boolean")
        if form & ~_NUMBER or (self.forms[at] == Form.NO_VALUE and self.example(at, "^NA$")):
            if form & _NUMBER & ~Form.DRESSED:
                column.words = self.db.column(
                    sql.sources.spellings.words_among_numbers(self.relation, value)
                )
            if self.forms[at] & Form.NO_VALUE and self.db.value(
                sql.sources.spellings.has_stray_na(self.relation, value)
            ):
                self.work.notice(
                    f"'NA' in column '{column.name}' is text. If it means missing, list it under "
                    "`missing`."
                )
            return value
        if form & Form.CODE and not form & (_FRACTIONAL & ~Form.EXPONENT):
            return value
        column.loose_number = bool(form & (_FRACTIONAL | Form.DRESSED))
        if column.loose_number and column.name.casefold() in self.codes:
            if rounded := self.example(at, r"^[0-9][.,][0-9]+[eE]\+"):
                column.problem = (
                    f"a spreadsheet has rounded ids such as {rounded}. Save them as text."
                )
            return value
        return self.number(at, form)

    def number(self, at: int, form: Form) -> str:
        value = self.values[at]
        marks = self.marks(form)
        if len(marks) > 1 or (self.spec.decimal and marks - {self.spec.decimal}):
            examples = listing(
                filter(None, (self.example(at, r"\.\d+$"), self.example(at, r",\d+$")))
            )
            return self.unsettled(
                at,
                f"its decimal mark is not the same throughout ({examples}). Mend the file or "
                "`decimal`.",
            )
        marks = {self.spec.decimal} if self.spec.decimal else marks or self.marks_in_file
        if not marks and self.raw.style == "commas":
            marks = {"."}
        if form & _UNSURE and len(marks) != 1:
            example = self.example(at, r"^\D*[1-9]\d{0,2}[.,]\d{3}\D*$")
            return self.unsettled(
                at,
                f"{example} may have a decimal mark or a thousands separator. Set `decimal` to "
                "',' or '.' for this source.",
            )
        if form & Form.DRESSED or (form & _UNSURE and marks == {","}):
            value = sql.sources.spellings.parsed_number(value, min(marks, default="."))
        return try_cast(value, "double" if form & _FRACTIONAL else "bigint")

    def date(self, at: int, required: bool) -> str:
        value, given = self.values[at], self.spec.date_format
        formats = ["iso", given] if given else _DATE_FORMATS
        *trials, example = self.db.one(
            sql.sources.spellings.date_trials(self.relation, value, formats, bool(given))
        )
        fits = {form: timed for form, (reads, timed) in zip(formats, trials, strict=True) if reads}
        if "%m %d %Y" in fits and "%d %m %Y" in fits:
            if self.example(at, r"^\d+\."):  # nobody writes month.day.year
                del fits["%m %d %Y"]
            else:
                return self.unsettled(
                    at,
                    f"{example} may be day/month or month/day. Set `date_format`, such as "
                    "'%d/%m/%Y'.",
                )
        if not fits:
            if required or self.example(at, _DATELIKE):
                return self.unsettled(
                    at,
                    f"dates such as {example} cannot all be read. Set `date_format`, or give it "
                    "the type text.",
                )
            return value  # such as 1.2.3, or 18 bis 24
        chosen = next(iter(fits))
        return try_cast(
            sql.sources.spellings.parsed_date(value, chosen, bool(given)),
            "timestamp" if fits[chosen] else "date",
        )

    def example(self, at: int, pattern: str) -> str | None:
        found: str | None = self.db.value(
            sql.sources.spellings.first_match(self.relation, self.values[at], pattern)
        )
        return found

    def unsettled(self, at: int, problem: str) -> str:
        """Keep the column as text. It is refused only if the recipe uses it."""
        column = self.raw.columns[at]
        if column.name.casefold() in self.declared:
            raise SurveyError(f"Column '{column.name}': {problem}")
        column.problem = problem
        return self.values[at]
