"""A chart of estimates with their intervals: a line for each domain, a panel for each variable."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from surveydb.analysis.request import Request
from surveydb.engine.errors import SurveyError
from surveydb.engine.rows import Rows
from surveydb.engine.tables import Column, code_of, find
from surveydb.report.charts import ACCENT, chart_of, short

MOST_LINES, MOST_PANELS, ACROSS = 80, 12, 3
Record = dict[str, Any]


def draw_estimates(rows: Rows, request: Request, columns: Sequence[Column], path: Path) -> None:
    keys = rows.columns[: rows.columns.index("variable")]

    def called(text: str | None) -> str:
        column = find(columns, text or "")
        return (column and column.label) or text or "estimate"

    panels: dict[str, dict[str, Record]] = {}
    records = rows.records()
    alone = len({row["variable"] for row in records}) == 1 and records[0]["level"] is not None
    heading = called(records[0]["variable"]) if keys and alone else ""
    for row in records:
        domain = ", ".join("missing" if row[key] is None else code_of(row[key]) for key in keys)
        title = called(row["variable"])
        if keys and row["level"] is not None:
            title = row["level"] if heading else f"{title}: {row['level']}"
        panels.setdefault(title, {})[domain if keys else row["level"] or "all"] = row
    most = max(map(len, panels.values()))
    if most > MOST_LINES or len(panels) > MOST_PANELS:
        raise SurveyError(
            f"A chart holds {MOST_LINES} domains for each of {MOST_PANELS} variables or levels. "
            "Choose fewer, or leave out --chart."
        )
    shared = list(dict.fromkeys(line for own in panels.values() for line in own)) if keys else None
    across = (2 if len(panels) == 4 else min(len(panels), ACROSS)) if keys else 1
    down = -(-len(panels) // across)
    height = down * (0.24 * len(shared or range(most)) + 0.8) + 0.4
    shares = request.statistic == "proportion"
    with chart_of("Estimates with their intervals", height, path=path) as chart:
        chart.figure.clear()
        grid = chart.figure.subplots(down, across, squeeze=False, sharex=shares, sharey=bool(keys))
        for axes, (title, own) in zip(grid.flat, panels.items(), strict=False):
            _panel(axes, own, shared or list(own), shares, across)
            axes.set_title(fill(short(title, 120), 100 // across), loc="left", fontsize=9)
        for axes in grid.flat[len(panels) :]:
            axes.set_visible(False)
        if heading:
            chart.figure.suptitle(fill(short(heading, 200), 100), fontsize=10, x=0.01, ha="left")
        what = "Estimates" if request.statistic == "sql" else f"{request.statistic.capitalize()}s"
        what = f"Standardised {what.lower()}" if request.standard else what
        note = f"{what} with {100 * request.level:g}% intervals."
        if any(row["flag"] for own in panels.values() for row in own.values()):
            note += " An open circle marks a flagged estimate."
        chart.figure.supxlabel(note, fontsize=8, x=0.01, ha="left")


def _panel(axes: Any, rows: dict[str, Record], lines: list[str], shares: bool, across: int) -> None:
    for place, line in enumerate(lines):
        row = rows.get(line)
        if row is None or row["estimate"] is None:
            edge = axes.get_yaxis_transform()
            axes.text(0.02, place, "no estimate", transform=edge, va="center", color="#52606d")
            continue
        if None not in (row["ci_low"], row["ci_high"]):
            axes.hlines(place, row["ci_low"], row["ci_high"], color=ACCENT, linewidth=1.4)
        inside = "white" if row["flag"] else ACCENT
        axes.plot(row["estimate"], place, "o", color=ACCENT, markerfacecolor=inside, markersize=5)
    axes.set_yticks(range(len(lines)), [short(line) for line in lines])
    axes.set_ylim(len(lines) - 0.4, -0.6)
    axes.xaxis.set_major_locator(MaxNLocator(max(6 - across, 3)))
    plain = FuncFormatter(lambda value, _: f"{value:,.12g}")
    axes.xaxis.set_major_formatter(PercentFormatter(1) if shares else plain)
    axes.tick_params(labelbottom=True)
    axes.grid(axis="x", color="#e4e7eb", linewidth=0.6)
    axes.set_axisbelow(True)
