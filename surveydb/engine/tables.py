"""Descriptions of stored tables and their columns."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

# The driver's own columns. An input column with such a name is stored under another.
RESERVED = re.compile(
    r"_(row|rowid|parent|answered|disposition|unit|pending|stages|loadings|terms|replicate|share|weight|[eghikruwx]\d+(_\d+)?)",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL.*[^\]]")


@dataclass
class Column:
    name: str
    type: str
    label: str | None = None
    value_labels: dict[str, str] = field(default_factory=dict)  # code, as text, to label
    missing_codes: list[str] = field(default_factory=list)  # read as missing
    words: list[str] = field(default_factory=list)  # what keeps a column of numbers text
    loose_number: bool = False  # written like 1.10 or 1 001, which as an id is text
    problem: str | None = None  # why the column was left as text and must not be used

    @property
    def numeric(self) -> bool:
        return bool(_NUMERIC.fullmatch(self.type))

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
