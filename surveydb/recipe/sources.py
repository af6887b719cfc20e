"""Keys of `sources`."""

from typing import Any, Literal, Self

from pydantic import model_validator

from surveydb.recipe.spec import Count, Spec, Text, Texts, option

Format = Literal["csv", "parquet", "excel", "spss", "stata", "sas", "xport", "duckdb"]
ColumnType = Literal["text", "integer", "number", "boolean", "date"]


class Source(Spec):
    """A file, several files or a table. A plain path stands for `{path: ...}`."""

    shorthand = {"type": "string"}

    path: Text | None = option(None, "File, relative to the project. `*` matches several files.")
    table: Text | None = option(None, "Table in the DuckDB file `path`, or else in survey.duckdb.")
    format: Format | None = option(None, "The file's format, when its extension does not tell.")
    sheet: Text | None = option(None, "Sheet of a workbook. Needed when several hold data.")
    encoding: Text | None = option(None, "Text encoding, such as `cp1251`. Default: detected.")
    delimiter: Text | None = option(None, "Field separator, or `tab`. Default: detected.")
    decimal: Literal[".", ","] | None = option(None, "Decimal mark. Default: detected.")
    date_format: Text | None = option(None, "Spelling of dates, such as `%d/%m/%Y`.")
    header_row: Count | None = option(None, "Line that holds the column names. Default: detected.")
    types: dict[str, ColumnType] = option({}, "Types of named columns. Default: detected.")
    missing: dict[str, Texts] | Texts = option(
        [], "Codes to read as missing: a list for all columns, or a list for each named column."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if not self.path and not self.table:
            raise ValueError("Give `path`, `table` or both.")
        return self

    def missing_codes(self, column: str) -> list[str]:
        if isinstance(self.missing, list):
            return self.missing
        return next((v for k, v in self.missing.items() if k.casefold() == column.casefold()), [])
