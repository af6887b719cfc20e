"""A recipe as Python holds it: a dict, which may have DataFrames, paths and numpy's numbers."""

from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from os import PathLike, fspath
from typing import Any

import yaml

from surveydb.api.margins import as_margins
from surveydb.api.options import is_path
from surveydb.engine.errors import SurveyError


def tables_of(recipe: Mapping[str, Any]) -> dict[str, Any]:
    sources = recipe.get("sources")
    given = sources.items() if isinstance(sources, Mapping) else ()
    return {name: source for name, source in given if _is_table(source)}


def written_recipe(recipe: Mapping[str, Any]) -> str:
    """As the text of a survey.yml, without those tables."""
    if tables := tables_of(recipe):
        others = {name: own for name, own in recipe["sources"].items() if name not in tables}
        recipe = {**recipe, "sources": others}
    return yaml.safe_dump(_plain(recipe), sort_keys=False, allow_unicode=True)


def _is_table(given: Any) -> bool:
    return not (given is None or is_path(given) or isinstance(given, Mapping))


def _plain(value: Any, key: Any = "") -> Any:
    if hasattr(value, "iloc") and key == "controls":
        value = as_margins(value)
    if isinstance(value, Mapping):
        value = as_margins(value) if key == "controls" and _holds_pandas(value) else value
        return {_scalar(name, key): _plain(inner, name) for name, inner in value.items()}
    if hasattr(value, "columns") or type(value).__name__ == "Series":
        raise SurveyError(
            f"`{key}` of the recipe holds a {type(value).__name__}. Put a table under `sources` "
            "and name it there, or give a dict or a list."
        )
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
        return [_plain(item, key) for item in items]
    return _scalar(value, key)


def _holds_pandas(controls: Mapping[Any, Any]) -> bool:
    return any(hasattr(v, "iloc") or isinstance(k, tuple) for k, v in controls.items())


def _scalar(value: Any, key: Any) -> Any:
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, str | Decimal | date):
        return str(value)
    value = value.item() if hasattr(value, "item") else value
    if not isinstance(value, int | float | None):
        raise SurveyError(f"`{key}` of the recipe holds a {type(value).__name__}: {value!r}.")
    return value
