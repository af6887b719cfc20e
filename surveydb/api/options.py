"""How an option is declared: once, on the parameter of the function that takes it.

    def prune(self, *, keep: Annotated[int, Option("How many runs to keep.", least=0)] = 5)

The parameter gives its name, type and default, and `Option` or `Argument` the rest. The commands
and both reference pages are made from what `declared` finds.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from inspect import Parameter, signature
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Union, get_args, get_origin

from surveydb.engine.errors import SurveyError

if TYPE_CHECKING:
    import pandas

Names = str | Sequence[str]
Location = str | PathLike[str]
Data = Union["pandas.DataFrame", Location]


@dataclass(frozen=True, eq=False)
class Option:
    """What a parameter means. All but `help` concern only the command line."""

    help: str
    _: KW_ONLY
    tip: str = ""  # follows the help
    name: str | None = None  # where it is not the parameter's
    short: str | None = None
    metavar: str | None = None
    least: int | None = None
    commas: bool = False  # a,b is two values
    type: Any = None  # where it does not follow from the parameter's
    default: Any = Parameter.empty  # where it is not the parameter's


class Argument(Option):
    """An option that the command line takes by its position."""


@dataclass(frozen=True, eq=False)
class Fields:
    """Declares `**keywords` to be those fields of a dataclass for which there is help."""

    of: Callable[[], type]  # gives the dataclass, which is thus imported only when needed
    help: Mapping[str, str]


class Declared(NamedTuple):
    name: str
    type: Any
    default: Any
    option: Option


def declared(function: Callable[..., Any]) -> list[Declared]:
    """The parameters that carry a declaration. Any `Fields` follow the positional ones."""
    positional: list[Declared] = []
    named: list[Declared] = []
    for name, parameter in signature(function).parameters.items():
        if get_origin(parameter.annotation) is not Annotated:
            continue
        kind, said = get_args(parameter.annotation)
        if isinstance(said, Fields):
            known = {field.name: field for field in fields(said.of())}
            positional += [
                Declared(key, known[key].type, known[key].default, Option(text))
                for key, text in said.help.items()
            ]
        else:
            group = named if parameter.kind is Parameter.KEYWORD_ONLY else positional
            group.append(Declared(name, kind, parameter.default, said))
    return positional + named


def as_list(names: Names | float | None) -> list[str]:
    if isinstance(names, str | Real):
        return [str(names)]
    if hasattr(names, "iloc"):
        raise SurveyError("Give the names of columns, and not their values.")
    return [str(name) for name in names] if isinstance(names, Iterable) else []


def is_path(data: object) -> bool:
    return isinstance(data, str | PathLike)


# Options that several subjects share.
WHICH_RUN = "A run's number or tag. Default: the published run."
OfRun = Annotated[int | str | None, Option(WHICH_RUN)]
Weight = Annotated[str | None, Option("Needed when there are several weights.")]
SpreadsheetSafe = Annotated[bool, Option("In CSV, put ' before text that a spreadsheet would run.")]
Steps = Annotated[
    Names,
    Option(
        "Only WEIGHT.STEP, a STEP in all weights, WEIGHT.design, or the weight, sample, frame, "
        "model or estimate of this name.",
        tip="Repeat it, or write a,b.",
        metavar="NAME",
        commas=True,
    ),
]
Bookkeeping = Annotated[bool, Option("Every SQL statement in full, not only the statistical ones.")]
Where = Annotated[
    str | None, Option("Only these respondents. The design stays whole.", metavar="SQL")
]
Variance = Annotated[
    str | None, Option("replicates or linearised. Default: replicates, if there are any.")
]
Level = Annotated[float, Option("Confidence level.")]
Freedom = Annotated[
    str, Option("Degrees of freedom: the design's, or with domain its PSUs less its strata.")
]
MinN = Annotated[int | None, Option("Flag estimates from fewer respondents. Default: 30.")]
MaxCv = Annotated[float | None, Option("Flag estimates with a larger CV. Default: 0.3.")]
MinPsus = Annotated[int | None, Option("Flag estimates from fewer PSUs.")]
Plausible = Annotated[
    bool, Option("Combine the variables, or any range such as pv1..pv10, by Rubin's rules.")
]
Standardise = Annotated[
    Location | Mapping[str, Any] | None,
    Option(
        "Standardise to this population: a table of classes and their sizes.",
        metavar="FILE",
        type=Path,
    ),
]


def pairs(given: Mapping[Any, Any] | Names, option: str, example: str) -> dict[str, Any]:
    """A dict, or texts of the form NAME=VALUE. The name may hold >=, <= and !=."""
    if isinstance(given, Mapping):
        return {str(name): value for name, value in given.items()}
    parts = [re.split(r"\s*(?<![<>!])=\s*", text.strip(), maxsplit=1) for text in as_list(given)]
    if not all(len(pair) == 2 and all(pair) for pair in parts):
        raise SurveyError(f"{option} takes a name, = and its value, as in {example}.")
    if len(found := dict(parts)) < len(parts):
        raise SurveyError(f"{option} has one name twice.")
    return found


def as_condition(where: object) -> str | None:
    if not isinstance(where, str | None):
        raise SurveyError('`where` is a condition in SQL, as in where="age >= 18".')
    return where
