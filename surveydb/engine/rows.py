"""A small result on its way to the screen or to a DataFrame."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass
class Rows:
    columns: list[str]
    data: list[tuple[Any, ...]]

    @classmethod
    def of(cls, records: Iterable[Mapping[str, Any]], columns: Iterable[str] = ()) -> "Rows":
        records = list(records)
        names = list(columns) or list(dict.fromkeys(key for record in records for key in record))
        return cls(names, [tuple(record.get(name) for name in names) for record in records])

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.data]


class Shown(Rows):
    """Rows that people read in another layout than programs do."""

    def as_text(self) -> str:
        raise NotImplementedError

    def as_html(self) -> str:
        raise NotImplementedError
