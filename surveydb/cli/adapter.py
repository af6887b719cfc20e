"""Turn declared parameters (see `api/options.py`) into a function that Typer can read."""

from collections.abc import Callable, Iterable, Sequence
from inspect import Parameter, Signature
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

import typer

from surveydb.api.options import Argument, Declared, Location

Values = dict[str, Any]


def typer_function(
    options: Iterable[Declared], action: Callable[[Values], None], *others: Parameter
) -> Callable[..., None]:
    """`action` gets the values by their Python names. `others` are left to their own callbacks."""
    required_first = sorted(options, key=lambda one: one.default is not Parameter.empty)

    def function(**typed: Any) -> None:
        action({one.name: _value(one, typed[_name(one)]) for one in required_first})

    vars(function)["__signature__"] = Signature([*map(_parameter, required_first), *others])
    return function


def split_commas(texts: Iterable[str]) -> list[str]:
    """`a,b` is two names, unless the comma is part of an expression."""
    return [
        part.strip()
        for text in texts
        for part in ([text] if set(text) & set("(['\"") else text.split(","))
    ]


def _name(one: Declared) -> str:
    return one.option.name or one.name


def _flag(one: Declared) -> str:
    return "--" + _name(one).replace("_", "-")


def _type(one: Declared) -> Any:
    """Of the types that Python accepts, the one to read from the command line."""
    if one.option.type:
        return one.option.type
    union = get_origin(one.type) in (Union, UnionType)
    kinds = [kind for kind in get_args(one.type) if kind is not NoneType] if union else [one.type]
    for kind in kinds:
        if get_origin(kind) is Sequence:
            return list[get_args(kind)]  # type: ignore[misc]
    if set(get_args(Location)) <= set(kinds):
        return Path
    return str if str in kinds else kinds[0]


def _parameter(one: Declared) -> Parameter:
    option, kind = one.option, _type(one)
    default = one.default if option.default is Parameter.empty else option.default
    if default is Parameter.empty:
        default = ...  # required
    elif get_origin(kind) in (list, tuple):
        default = None  # `_value` puts Python's in its place
    settings: dict[str, Any] = {
        "help": f"{option.help} {option.tip}".strip(),
        "metavar": option.metavar,
        "min": option.least,
    }
    if isinstance(option, Argument):
        info = typer.Argument(default, **settings)
    else:
        flag = _flag(one)
        flag += f"/--no-{flag[2:]}" if default is True else ""
        info = typer.Option(default, flag, *filter(None, [option.short]), **settings)
    annotation = list[str] if option.commas else kind
    return Parameter(_name(one), Parameter.KEYWORD_ONLY, default=info, annotation=annotation)


def _value(one: Declared, typed: Any) -> Any:
    kind = _type(one)
    if get_origin(kind) in (list, tuple) and not typed:
        return one.default
    if not one.option.commas:
        return typed
    try:
        return list(map(get_args(kind)[0], split_commas(typed)))
    except ValueError as error:
        raise typer.BadParameter(f"{_flag(one)} takes numbers such as 0.5.") from error
