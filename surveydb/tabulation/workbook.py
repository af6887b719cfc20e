"""Tables as a workbook. Every figure is a number, and a mark is only part of its format."""

import io
import math
from collections.abc import Sequence
from typing import Any

import xlsxwriter

from surveydb.engine.tables import free_name
from surveydb.tabulation.layout import Block, Figure, Layout, Row

STUB, WIDTH, LINE = 44, 11, 14.5  # two widths in characters, and the height of a line in points
ACCENT, SOFT, RULE = "#1D6A96", "#52606D", "#C5CDD5"
_STYLES: dict[str, dict[str, Any]] = {
    "plain": {},
    "strong": {"bold": True},
    "detail": {"font_color": SOFT, "font_size": 9},
    "base": {"font_color": SOFT, "font_size": 9},
}
_HEAD = {"bold": True, "font_color": "white", "bg_color": ACCENT, "text_wrap": True}


def as_workbook(layouts: Sequence[Layout]) -> bytes:
    """A sheet for each table."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        formats, names = _Formats(book), ["history"]  # Excel reserves that name
        for layout in layouts:
            names.append(free_name((layout.name or "table")[:28], names))
            _Sheet(book.add_worksheet(names[-1]), formats, layout).write()
    return file.getvalue()


class _Formats:
    def __init__(self, book: Any) -> None:
        self._book = book
        self._made: dict[tuple[Any, ...], Any] = {}

    def __call__(self, **keys: Any) -> Any:
        if (key := tuple(keys.items())) not in self._made:
            self._made[key] = self._book.add_format({"valign": "top"} | keys)
        return self._made[key]


def _lines(text: str, width: float) -> int:
    return sum(math.ceil(1.1 * len(line) / width) or 1 for line in text.split("\n"))


class _Sheet:
    def __init__(self, sheet: Any, formats: _Formats, layout: Layout) -> None:
        self.sheet, self.formats, self.layout, self.line = sheet, formats, layout, 0
        self.last = len(layout.columns)
        longest = (len(r.text(f)) for b in layout.blocks for r in b.rows for f in r.figures)
        self.width = max(WIDTH, max(longest, default=0) + 4)
        self.edges: list[dict[str, Any]] = [
            {} if at else {"left": 1, "left_color": RULE}
            for banner in layout.banners
            for at in range(len(banner.labels))
        ]

    def write(self) -> None:
        sheet = self.sheet
        sheet.hide_gridlines(2)
        sheet.set_column(0, 0, STUB)
        sheet.set_column(1, self.last, self.width)
        if self.layout.title:
            self._across(self.layout.title, bold=True, font_size=13)
            sheet.set_row(0, 1.4 * LINE * _lines(self.layout.title, 0.8 * self._room))
        self._head()
        sheet.freeze_panes(self.line, 1)
        sheet.repeat_rows(0, self.line - 1)
        sheet.fit_to_pages(1, 0)
        if self.last > 5:
            sheet.set_landscape()
        for block in self.layout.blocks:
            self._block(block)
        for note in self.layout.notes:
            self._across(note, **_STYLES["base"])

    @property
    def _room(self) -> int:
        return STUB + self.width * min(self.last, 8)

    def _merged(self, first: int, last: int, text: str, style: Any) -> None:
        if last > first:
            self.sheet.merge_range(self.line, first, self.line, last, "", style)
        self.sheet.write_string(self.line, first, text, style)  # never a formula

    def _across(self, text: str, **keys: Any) -> None:
        """No wider than a screen, however wide the table is."""
        style = self.formats(text_wrap=True, **keys)
        self._merged(0, min(self.last, 8), text, style)
        for column in range(9, self.last + 1):
            self.sheet.write_blank(self.line, column, None, style)
        self.sheet.set_row(self.line, LINE * _lines(text, self._room) + 2)
        self.line += 1

    def _head(self) -> None:
        layout, sheet = self.layout, self.sheet
        if len(layout.banners) > 1:
            start, style = 1, self.formats(**_HEAD, align="center", left=1, left_color=RULE)
            sheet.write_blank(self.line, 0, None, self.formats(**_HEAD))
            for banner in layout.banners:
                self._merged(start, start + len(banner.labels) - 1, banner.text, style)
                start += len(banner.labels)
            height = max(_lines(b.text, self.width * len(b.labels)) for b in layout.banners)
            sheet.set_row(self.line, LINE * min(height, 4) + 2)
            self.line += 1
        for texts in zip(*layout.columns, strict=True):
            if any(texts):
                sheet.write_blank(self.line, 0, None, self.formats(**_HEAD))
                self._texts([text or "" for text in texts], **_HEAD)

    def _texts(self, texts: Sequence[str], **keys: Any) -> None:
        for at, (text, edge) in enumerate(zip(texts, self.edges, strict=True), 1):
            style = self.formats(**keys, **edge, align="right")
            if text:
                self.sheet.write_string(self.line, at, text, style)
            else:
                self.sheet.write_blank(self.line, at, None, style)
        self.sheet.set_row(self.line, LINE * max(_lines(text, self.width - 1) for text in texts))
        self.line += 1

    def _block(self, block: Block) -> None:
        self._across(block.text, bold=True, bg_color="#E3EEF5")
        for before, row in zip([None, *block.rows], block.rows, strict=False):
            ruled = row.style == "base" and before is not None and before.style != "base"
            self._row(row, _STYLES[row.style] | ({"top": 1, "top_color": RULE} if ruled else {}))
        for note in block.notes:
            self._across(note, **_STYLES["base"])
        self.line += 1

    def _row(self, row: Row, keys: dict[str, Any]) -> None:
        stub = self.formats(**keys, text_wrap=True, indent=int(row.style == "detail"))
        self.sheet.write_string(self.line, 0, row.label, stub)
        if (lines := _lines(row.label, STUB)) > 1:
            self.sheet.set_row(self.line, LINE * lines)
        for at, (figure, edge) in enumerate(zip(row.figures, self.edges, strict=True), 1):
            marked = {"italic": True, "font_color": SOFT} if figure.mark else {}
            style = self.formats(**keys | edge | marked, num_format=_number_format(row, figure))
            if figure.value is None or not math.isfinite(figure.value):
                self.sheet.write_blank(self.line, at, None, style)
            else:
                self.sheet.write_number(self.line, at, figure.value, style)
        self.line += 1
        if any(figure.letters for figure in row.figures):
            letters = [figure.letters for figure in row.figures]
            self._texts(letters, bold=True, font_color=ACCENT, font_size=9, text_wrap=True)


def _number_format(row: Row, figure: Figure) -> str:
    """`_†` leaves the room of a mark, so that the digits line up."""
    digits = "." + "0" * row.decimals if row.decimals else ""
    mark = f'"{figure.mark}"' if figure.mark else "_†"
    return (f"0{digits}%" if row.percent else f"#,##0{digits}") + mark
