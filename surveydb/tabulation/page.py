"""Tables as HTML."""

from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from surveydb.tabulation.layout import Layout


def as_html(layouts: Sequence[Layout], *, whole: bool) -> str:
    """A `whole` page, or else a part of a notebook's."""
    source = Path(__file__).with_name("page.html.jinja").read_text("utf-8")
    jinja = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return jinja.from_string(source).render(layouts=layouts, whole=whole)
