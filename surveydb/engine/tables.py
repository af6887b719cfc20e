"""Descriptions of stored tables and their columns."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from surveydb.engine import limits

# The driver's own columns. An input column with such a name is stored under another.
RESERVED = re.compile(
    r"_(row|rowid|parent|answered|disposition|unit|pending|stages|loadings|terms|replicate|share|weight|[eghikruwx]\d+(_\d+)?)",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL.*[^\]]")
# What an exported Parquet file notes of each column, besides its levels.
DICTIONARY = (
    *("label", "value_labels", "missing_codes", "missing_ranges", "twin", "holds_codes"),
    *("program", "display", "measure", "as_number", "categorical"),
)
RESTORED = ("type", "words", "problem", "padding")  # and what a restored one adds
AS_TEXT_IN_PARQUET = ("HUGEINT", "UHUGEINT", "INTERVAL")  # which it would round
FEW_CODES = 12  # with no more whole values than this, a number looks like a code
_LEVEL = re.compile(r"'((?:[^']|'')*)'")


@dataclass
class Column:
    """All that is known of a column. It goes wherever the column's values go."""

    name: str
    type: str  # an ENUM holds the order of the levels
    label: str | None = None
    value_labels: dict[str, str] = field(default_factory=dict)  # code, as text, to label
    missing_codes: list[str] = field(default_factory=list)  # read as missing
    words: list[str] = field(default_factory=list)  # what keeps a column of numbers text
    loose_number: bool = False  # written like 1.10 or 1 001, which as an id is text
    problem: str | None = None  # why it must not be used
    missing_ranges: list[list[float]] = field(default_factory=list)  # each from low to high
    # A column with user-missing values has a twin, which holds their codes. The two share this
    # mark, so that an export finds them under any names.
    twin: str | None = None
    holds_codes: bool = False  # it is that twin
    program: str | None = None  # spss or stata, if it comes from such a file
    display: str | None = None  # its format there, such as F8.2 or %td
    measure: str | None = None  # SPSS's nominal, ordinal or scale
    padding: int = 0  # the width to which spaces in front filled its text
    as_number: str | None = None  # text that can serve as a number: `digits` or `decimals`
    categorical: bool = False  # its levels came with the source

    @property
    def numeric(self) -> bool:
        return bool(_NUMERIC.fullmatch(self.type))

    @property
    def textual(self) -> bool:
        return self.type == "VARCHAR" or bool(self.levels)

    @property
    def levels(self) -> list[str]:
        """The texts that it can hold, in their order, if they are fixed."""
        if not (self.type.startswith("ENUM(") and self.type.endswith(")")):
            return []
        return [level.replace("''", "'") for level in _LEVEL.findall(self.type)]

    @property
    def coded(self) -> bool:
        """Whether values have labels. An age is not coded because 999 means No answer."""
        return any(not self.is_missing(code) for code in self.value_labels)

    def is_missing(self, code: str) -> bool:
        if code in self.missing_codes:
            return True
        number = as_float(code)
        return number is not None and (
            any(number == as_float(other) for other in self.missing_codes)
            or any(low <= number <= high for low, high in self.missing_ranges)
        )

    @property
    def distinct_labels(self) -> dict[str, str]:
        """The value labels, with the code added where several codes share one."""
        uses = Counter(self.value_labels.values())
        return {
            code: label if uses[label] == 1 else f"{label} ({code})"
            for code, label in self.value_labels.items()
        }

    @property
    def stored_as(self) -> str:
        """DuckDB's row number is called rowid, and a column of that name would hide it."""
        return "_rowid" if self.name.lower() == "rowid" else self.name


@dataclass
class Table:
    """An immutable table in the store. DuckDB's rowid numbers its rows."""

    name: str
    columns: list[Column]
    rows: int
    origin: str = ""  # the recipe section it comes from: source, model, frame or sample
    about: str = ""  # how it was read or made
    extra: dict[str, str] = field(default_factory=dict)  # what its maker needs later

    @property
    def ordered(self) -> bool:
        """Whether its rows will come in the same order next time."""
        kept = self.origin in ("source", "sample") and "unordered" not in self.extra
        return kept or "ordered" in self.extra


def as_float(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def code_of(value: object) -> str:
    """A value as the key of its label: 2.0 is 2."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def enum_of(levels: Iterable[str]) -> str:
    """The type of text that has these levels, in this order."""
    return "ENUM(" + ", ".join("'" + level.replace("'", "''") + "'" for level in levels) + ")"


def find(columns: Iterable[Column], name: str) -> Column | None:
    """The column of that name; as in SQL, case does not matter."""
    wanted = name.strip().casefold()
    return next((column for column in columns if column.name.casefold() == wanted), None)


def free_name(wanted: str, taken: Collection[str]) -> str:
    used = {name.casefold() for name in taken}
    name, number = wanted, 1
    while name.casefold() in used:
        number += 1
        name = f"{wanted}_{number}"
    return name


def column_range(text: str, limit: str = "columns in a file") -> list[str] | None:
    """The names that `w1..w80` or `pv1math..pv10math` stands for."""
    ends = re.fullmatch(r"(.*?)(\d+)(\D*?)\s*\.\.\s*(?:\1)?(\d+)(?:\3)?", text)
    ends = ends or re.fullmatch(r"(.*?)(\d+)(\D.*)\.\.\1(\d+)\3", text)
    if not ends:
        return None
    stem, first, tail, last = ends.groups()
    limits.enforce(limit, int(last) - int(first) + 1)
    return [f"{stem}{n:0{len(first)}}{tail}" for n in range(int(first), int(last) + 1)]


def spelling(columns: Iterable[Column], text: str) -> str:
    """A column's name as it has it, or else the text as it is."""
    column = find(columns, text)
    return column.name if column else text
