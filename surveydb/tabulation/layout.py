"""A table as people read it. The terminal, the page and the workbook all draw this."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from surveydb.analysis.estimation import Result
from surveydb.analysis.flags import Flag
from surveydb.engine.errors import count
from surveydb.tabulation.banners import Banner
from surveydb.tabulation.cells import Cells
from surveydb.tabulation.questions import Line, Question, Questionnaire

THIN, DOUBTFUL = "*", "†"
_THIN = ("min_n", "max_cv", "min_psus")  # the codes of the flags that a project's thresholds give
# One note stands for the flags that differ from cell to cell.
_GENERAL = {
    "few PSUs": "few PSUs, so intervals and letters overstate the precision; see --df domain",
    "lost replicates": "undefined in some replicates",
}
_BASES = {"n": "Unweighted base", "weighted_n": "Weighted base", "effective_n": "Effective base"}


@dataclass
class Figure:
    value: float | None = None
    mark: str = ""
    letters: str = ""


@dataclass
class Row:
    label: str
    style: str  # plain, strong for nets and means, detail below an estimate, or base
    figures: list[Figure]
    decimals: int = 0
    percent: bool = False

    def text(self, figure: Figure) -> str:
        if figure.value is None:
            return "–"
        if self.percent:
            return f"{100 * figure.value:.{self.decimals}f}%"
        return f"{figure.value:,.{self.decimals}f}"


@dataclass
class Block:
    text: str
    rows: list[Row]
    notes: list[str]


@dataclass
class Layout:
    name: str | None
    title: str | None
    banners: list[Banner]
    blocks: list[Block] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def columns(self) -> list[tuple[str, str | None]]:
        return [pair for b in self.banners for pair in zip(b.labels, b.letters, strict=True)]


def lay_out(name: str | None, form: Questionnaire, cells: Cells, min_n: int) -> Layout:
    layout = Layout(name, form.spec.title or name, form.banners)
    width, start = len(layout.columns), 0
    for question in form.questions:
        lines = [
            (line, [cells.get((at, column)) for column in range(width)])
            for at, line in enumerate(question.lines, start)
        ]
        start += len(lines)
        layout.blocks.append(_block(question, lines, form))
    layout.notes = list(_notes(form, cells, min_n))
    return layout


def _block(
    question: Question, lines: list[tuple[Line, list[Result | None]]], form: Questionnaire
) -> Block:
    if not any(any(own) for _, own in lines):
        return Block(question.text, [], ["Nobody here has an answer."])
    widest = max((own for _, own in lines), key=lambda own: own[0]["n"] if own[0] else 0)
    rows: list[Row] = []
    for line, own in lines:
        rows += _rows(line, own, form)
        if _values(own, "n") != _values(widest, "n"):
            rows.append(Row("its own unweighted base", "detail", _values(own, "n", 0)))
    for key, label in _BASES.items():
        total = abs(widest[0][key]) if widest[0] else 0
        decimals = (
            3 - math.floor(math.log10(total)) if key == "weighted_n" and 0 < total < 10 else 0
        )
        rows.append(Row(label, "base", _values(widest, key, 0), decimals))
    return Block(question.text, rows, question.notes)


def _values(cells: Sequence[Result | None], key: str, empty: int | None = None) -> list[Figure]:
    return [Figure(cell[key] if cell else empty) for cell in cells]


def _rows(line: Line, cells: list[Result | None], form: Questionnaire) -> Iterator[Row]:
    spec, share = form.spec, line.kind != "mean"
    decimals = spec.decimals if share else _decimals(cells[0])
    figures = [
        Figure(cell["estimate"], _mark(cell), cell["above"] or "") if cell else Figure()
        for cell in cells
    ]
    style = "strong" if line.kind in ("net", "mean") else "plain"
    yield Row(line.label, style, figures, decimals, share)
    percent = f"{100 * spec.level:g}%"
    details = {} if share else {"sd": "standard deviation"}
    details |= {"se": "standard error"} if "se" in spec.show else {}
    if "ci" in spec.show:
        details |= {"ci_low": f"{percent} interval, from", "ci_high": "to"}
    for key, label in details.items():
        yield Row(label, "detail", _values(cells, key), decimals + (key == "se"), share)
    if share and "count" in spec.show:
        yield Row("respondents", "detail", _values(cells, "count", 0))


def _decimals(total: Result | None) -> int:
    """Enough for three digits of the standard deviation."""
    size = total and (total["sd"] or abs(total["estimate"] or 0))
    return min(max(2 - math.floor(math.log10(size)), 0), 10) if size else 1


def _flags(cell: Result) -> list[Flag]:
    """A share of 0% or 100% speaks for itself."""
    return [flag for flag in cell["flags"] if flag and flag["code"] != "no variation"]


def _mark(cell: Result) -> str:
    thin = [flag["code"] in _THIN for flag in _flags(cell)]
    return THIN * any(thin) + DOUBTFUL * (not all(thin))


def _notes(form: Questionnaire, cells: Cells, min_n: int) -> Iterator[str]:
    survey, spec = form.survey, form.spec
    if spec.where:
        yield f"Only respondents for whom {spec.where}."
    how = (
        count(survey.chain.replicates.count, "replicate") if survey.replicated else "linearisation"
    )
    weighted = "Weighted" if survey.name == "data" else f"Weighted by '{survey.name}'"
    missing = {
        "omit": "Missing answers are left out.",
        "codes": "Missing codes count in the base, and empty answers do not.",
        "all": "Missing answers count in the base.",
    }
    yield f"{weighted}, with errors from {how}. {missing[spec.missing]}"
    if len(form.banners) > 1:
        corrected = ", with Bonferroni's correction" * spec.bonferroni
        yield (
            f"Letters name the columns of the same banner that a figure exceeds, by a two-sided t "
            f"test at {100 * (1 - spec.level):g}%{corrected}. Bases below {min_n} are not tested."
        )
    flags = {(flag["code"], flag["text"]) for cell in cells.values() for flag in _flags(cell)}
    if thin := sorted(text for code, text in flags if code in _THIN):
        yield f"{THIN} Thin: {' or '.join(thin)}."
    if others := sorted({_GENERAL.get(code, text) for code, text in flags if code not in _THIN}):
        yield f"{DOUBTFUL} {'. Or: '.join(others)}."
