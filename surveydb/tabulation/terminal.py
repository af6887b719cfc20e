"""Tables as plain text."""

from collections.abc import Iterator, Sequence
from textwrap import wrap

from rich.cells import cell_len

from surveydb.engine.messages import printable
from surveydb.tabulation.layout import Block, Layout, Row

LABEL_WIDTH, HEAD_WIDTH, NOTE_WIDTH = 44, 12, 100
_GAP = "  "


def as_text(layouts: Sequence[Layout]) -> str:
    parts = []
    for layout in layouts:
        parts += [f"# {_clean(layout.title)}"] if layout.title else []
        parts += ["\n".join(_block(layout, block)) for block in layout.blocks]
        parts.append(
            "\n".join(line for note in layout.notes for line in _wrapped(note, NOTE_WIDTH))
        )
    return "\n\n".join(parts)


def _clean(text: str) -> str:
    return printable(" ".join(text.split()))


def _wrapped(text: str, width: int) -> list[str]:
    return wrap(_clean(text), width, break_long_words=False, break_on_hyphens=False) or [""]


def _padded(text: str, width: int, *, right: bool = False) -> str:
    room = " " * (width - cell_len(text))
    return room + text if right else text + room


def _block(layout: Layout, block: Block) -> Iterator[str]:
    yield from _wrapped(block.text, NOTE_WIDTH)
    if block.rows:
        yield from (line.rstrip() for line in _grid(layout, block.rows))
    for note in block.notes:
        yield from _wrapped(note, NOTE_WIDTH)


def _grid(layout: Layout, rows: list[Row]) -> Iterator[str]:
    """Numbers line up on the right. Their marks and letters hang beyond them."""
    labels = [
        [_GAP * (row.style == "detail") + line for line in _wrapped(row.label, LABEL_WIDTH)]
        for row in rows
    ]
    stub = max(cell_len(line) for own in labels for line in own)
    heads = [
        _wrapped(label, HEAD_WIDTH) + [f"({letter})"] * bool(letter)
        for label, letter in layout.columns
    ]
    height = max(map(len, heads))
    columns = []
    for at, head in enumerate(heads):
        figures = [(row.text(row.figures[at]), row.figures[at]) for row in rows]
        pairs = [(text, "") for text in [""] * (height - len(head)) + head]
        pairs += [(text, f"{f.mark} {f.letters}".rstrip()) for text, f in figures]
        left, right = (max(cell_len(pair[side]) for pair in pairs) for side in (0, 1))
        columns.append([_padded(a, left, right=True) + _padded(b, right) for a, b in pairs])
    spans, start = [], 0
    for banner in layout.banners:
        own = columns[start : start + len(banner.labels)]
        spans.append(sum(cell_len(column[0]) + len(_GAP) for column in own) - len(_GAP))
        start += len(own)
    if len(spans) > 1:
        titles = (_fitted(b.text, span) for b, span in zip(layout.banners, spans, strict=True))
        yield _GAP.join([" " * stub, *titles])
    lines = [_GAP.join(cells) for cells in zip(*columns, strict=True)]
    yield from (" " * stub + _GAP + line for line in lines[:height])
    yield _GAP.join("-" * width for width in (stub, *spans))
    for (first, *more), line in zip(labels, lines[height:], strict=True):
        yield _padded(first, stub) + _GAP + line
        yield from (_GAP + rest for rest in more)


def _fitted(text: str, width: int) -> str:
    text = _clean(text)
    return _padded(text if len(text) <= width else f"{text[: width - 1]}…", width)
