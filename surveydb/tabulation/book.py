"""Some tables: a row for each cell, and their layouts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from surveydb.analysis.survey import OpenSurvey
from surveydb.engine.rows import Shown
from surveydb.recipe.tables import NamedTable
from surveydb.tabulation import page, terminal
from surveydb.tabulation.cells import cells_of
from surveydb.tabulation.layout import Layout, lay_out
from surveydb.tabulation.questions import Questionnaire

_PLACE = ("table", "question", "text", "kind", "level", "banner", "column", "letter")
_FIGURES = (
    *("estimate", "se", "ci_low", "ci_high", "df", "deff", "cv", "sd", "count", "n", "weighted_n"),
    *("effective_n", "above", "flag"),
)


class Book(Shown):
    def __init__(self) -> None:
        super().__init__([*_PLACE, *_FIGURES], [])
        self.layouts: list[Layout] = []

    def add(
        self, name: str | None, spec: NamedTable, survey: OpenSurvey, thresholds: Mapping[str, Any]
    ) -> None:
        form = Questionnaire(survey, spec)
        cells = cells_of(form, thresholds)
        survey.work.drop_temporary()
        self.layouts.append(lay_out(name, form, cells, thresholds["min_n"]))
        columns = [
            (b.name, *pair) for b in form.banners for pair in zip(b.labels, b.letters, strict=True)
        ]
        lines = [(question, line) for question in form.questions for line in question.lines]
        for (at, column), cell in sorted(cells.items()):
            question, line = lines[at]
            cell["sd" if line.kind != "mean" else "count"] = None
            place = name, question.name, question.text, line.kind, line.label, *columns[column]
            self.data.append((*place, *(cell[key] for key in _FIGURES)))

    def as_text(self) -> str:
        return terminal.as_text(self.layouts)

    def as_html(self) -> str:
        return page.as_html(self.layouts, whole=False)

    def write(self, path: Path) -> None:
        if path.suffix.lower() == ".xlsx":
            from surveydb.tabulation.workbook import as_workbook

            path.write_bytes(as_workbook(self.layouts))
        else:
            path.write_text(page.as_html(self.layouts, whole=True), "utf-8")
