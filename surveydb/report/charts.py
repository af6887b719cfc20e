"""Charts, as inline SVG for the report or as files. Each takes a small summary, never rows."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

INK, ACCENT, MUTED = "#1f2933", "#1d6a96", "#c2571a"
_STYLE: Any = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # users' labels are text
    "font.size": 9,
    "font.family": "sans-serif",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa5b1",
    "legend.frameon": False,
}
MOST_LINES = 8
_numbers = count()


class _Chart:
    def __init__(self, title: str, height: float, columns: int) -> None:
        self.title = title
        self.figure = Figure(figsize=(8.2, height), layout="constrained")
        self.axes: Any = self.figure.subplots(1, columns)
        self.svg = Markup()


@contextmanager
def chart_of(
    title: str, height: float, columns: int = 1, path: Path | None = None
) -> Iterator[_Chart]:
    number = next(_numbers)
    with matplotlib.rc_context(_STYLE | {"svg.hashsalt": str(number)}):
        chart = _Chart(title, height, columns)
        yield chart
        if path:
            chart.figure.savefig(path, dpi=150)
        text = io.StringIO()
        chart.figure.savefig(
            text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    svg = text.getvalue()
    svg = re.sub(
        r'<g id="[^"]*"', "<g", svg[svg.index("<svg") + 4 :]
    )  # ids would repeat between charts
    chart.svg = Markup('<svg role="img" aria-label="{}"').format(title) + Markup(svg)


def short(label: str, most: int = 44) -> str:
    """A long label loses its variables' names first, and then its middle."""
    label = "".join(c if c.isprintable() else " " for c in label)
    if len(label) > most:
        label = re.sub(r"(^|, )[^,=]+ = ", r"\1", label)
    return label if len(label) <= most else f"{label[: most // 2 - 1]}…{label[-most // 2 :]}"


def distribution(
    steps: Sequence[Mapping[str, Any]], bins: Sequence[tuple[float, float, float]]
) -> Markup:
    with chart_of(
        "The distribution of the weights after each step", max(2.2, 0.36 * len(steps) + 0.9), 2
    ) as chart:
        left, right = chart.axes
        boxes = [
            {
                "label": short(s["step"]),
                "whislo": s["p5"],
                "q1": s["p25"],
                "med": s["p50"],
                "q3": s["p75"],
                "whishi": s["p95"],
                "fliers": [s["min"], s["max"]],
            }
            for s in reversed(steps)
        ]
        dots = {"marker": "|", "markeredgecolor": MUTED}
        left.bxp(
            boxes,
            orientation="horizontal",
            widths=0.55,
            patch_artist=True,
            boxprops={"facecolor": "#d6e8f2", "edgecolor": ACCENT},
            medianprops={"color": INK},
            flierprops=dots,
        )
        left.set_xlabel("weight: range, 5th to 95th percentile, quartiles")
        starts, widths, units = zip(*bins, strict=True)
        right.bar(starts, units, widths, align="edge", color=ACCENT)
        right.set(xlabel="final weight", ylabel="respondents")
        for axes in chart.axes:
            axes.xaxis.set_major_locator(MaxNLocator(5))
    return chart.svg


def controls(levels: Sequence[Mapping[str, Any]]) -> Markup:
    with chart_of("The sample against its controls", 0.2 * len(levels) + 0.9) as chart:
        places, gaps = (
            range(len(levels)),
            [level["before"] / level["target"] - 1 for level in levels],
        )
        chart.axes.axvline(0, color="#9aa5b1", linewidth=0.8)
        chart.axes.hlines(places, gaps, 0, color="#cbd2d9")
        chart.axes.plot(gaps, places, "o", color=MUTED, markersize=4, label="before the step")
        after = [level["after"] / level["target"] - 1 for level in levels]
        chart.axes.plot(after, places, "o", color=ACCENT, markersize=4, label="after it")
        chart.axes.set_yticks(places, [short(level["definition"]) for level in levels])
        chart.axes.set(
            xlabel="weighted total above or below its control", ylim=(len(levels) - 0.4, -0.6)
        )
        chart.axes.xaxis.set_major_formatter(PercentFormatter(1))
        chart.figure.legend(loc="outside upper right", ncols=2)
    return chart.svg


def convergence(iterations: Sequence[Mapping[str, Any]]) -> Markup:
    with chart_of("The largest misfit in each iteration", 1.7) as chart:
        for title in dict.fromkeys(row["replicates"] for row in iterations):
            rows = [row for row in iterations if row["replicates"] == title]
            label = "full sample and any replicates" if title == "all" else title
            chart.axes.semilogy(
                [r["iteration"] for r in rows],
                [max(r["misfit"], 1e-16) for r in rows],
                "o-",
                markersize=3,
                label=label,
                color=MUTED if title == "replicates" else ACCENT,
            )
        chart.axes.set(xlabel="iteration", ylabel="largest misfit")
        chart.axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        chart.axes.yaxis.set_major_formatter(lambda value, _: f"{value:.0e}")
        chart.axes.minorticks_off()
        chart.axes.legend()
    return chart.svg


def movement(steps: Sequence[str], lines: Mapping[str, Sequence[float]]) -> Markup:
    with chart_of("How the estimates move from step to step", 2.3) as chart:
        chart.axes.axhspan(-1, 1, color="#eef2f6")
        drawn = [
            chart.axes.plot(range(len(steps)), values, "o-", markersize=3)[0]
            for values in lines.values()
        ]
        chart.axes.set_xticks(range(len(steps)), [short(step) for step in steps])
        chart.axes.set_ylabel("from the final estimate,\nin standard errors")
        chart.figure.legend(drawn, [short(label) for label in lines], loc="outside right upper")
    return chart.svg


def caps(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    """From the tightest cap that has weights to none at all."""
    deffs = {row["cap"]: row["deff"] for row in reversed(rows) if row["deff"]}
    lines: dict[str, list[Mapping[str, Any]]] = {}
    for row in (row for row in rows if row["relative_mse"] is not None):
        label = ", ".join(filter(None, (row["name"], row["domain"], row["level"])))
        lines.setdefault(label, []).append(row)
    with chart_of("What each cap does", 3.4, 3 if lines else 1, path) as chart:
        panels = list(chart.axes) if lines else [chart.axes]
        panels[0].plot(list(deffs.values()), "o-", color=INK, markersize=3)
        drawn = []
        for own in list(lines.values())[:MOST_LINES]:
            places = [list(deffs).index(row["cap"]) for row in own]
            shifts = [row["shift"] / own[0]["se"] for row in own]
            drawn += panels[1].plot(places, shifts, "o-", markersize=3)
            panels[2].plot(places, [row["relative_mse"] for row in own], "o-", markersize=3)
        titles = "Design effect", "Shift, in standard errors", "Mean squared error, no cap = 1"
        for axes, title, line in zip(panels, titles, (None, 0, 1), strict=False):
            axes.set_title(title, loc="left", fontsize=9)
            axes.set_xticks(range(len(deffs)), [f"{c:g}" if c else "none" for c in deffs])
            axes.tick_params(axis="x", labelrotation=90 if len(deffs) > 6 else 0)
            axes.set_xlabel("cap")
            if line is not None:
                axes.axhline(line, color="#9aa5b1", linewidth=0.8, zorder=0)
        if drawn:
            labels = [short(label) for label in list(lines)[:MOST_LINES]]
            chart.figure.legend(drawn, labels, loc="outside lower center", ncols=3)
