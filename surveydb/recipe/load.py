"""Load a project's own files: the recipe, its models and its macros."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from surveydb.engine import limits
from surveydb.engine.errors import SurveyError, located, unknown
from surveydb.recipe.document import Document
from surveydb.recipe.model import Recipe
from surveydb.recipe.spec import KeyPath, Spec
from surveydb.recipe.steps import Kinds

RECIPE = "survey.yml"
S = TypeVar("S", bound=Spec)


@dataclass
class ProjectFiles:
    folder: Path
    recipe: Recipe
    document: Document
    texts: dict[str, str]  # the recipe less any password, models and macros, by relative path

    def place(self, *path: str | int) -> str:
        return self.document.place(path)

    def under(self, folder: str) -> dict[str, str]:
        return {path: text for path, text in self.texts.items() if path.startswith(f"{folder}/")}


def load_project(folder: Path, kinds: Kinds, given: str | None = None) -> ProjectFiles:
    """A recipe that is `given` by a program takes the place of the file."""
    path = folder / RECIPE
    if given is None and not path.is_file():
        raise SurveyError(
            f"There is no {RECIPE} in {folder}. Use --project DIR, or start one with `surveydb "
            "init`."
        )
    own = [*sorted(folder.glob("models/**/*.sql")), *sorted(folder.glob("macros/**/*.sql"))]
    if given is None:
        with located(RECIPE):
            limits.enforce("bytes in survey.yml", path.stat().st_size)
        own.insert(0, path)
    texts = {
        file.relative_to(folder).as_posix(): _read(file)
        for file in own
        if file.is_file()
        and not any(part.startswith(".") for part in file.relative_to(folder).parts)
    }
    if given is None:
        return parse_project(folder, texts, kinds)
    return parse_project(folder, {RECIPE: given} | texts, kinds, by_key=True)


def parse_project(
    folder: Path, texts: dict[str, str], kinds: Kinds, *, by_key: bool = False
) -> ProjectFiles:
    document = Document(RECIPE, texts[RECIPE], by_key=by_key)
    data = document.data or {}
    if isinstance(data, dict):
        data = {k: v for k, v in data.items() if v is not None or k not in Recipe.model_fields}
    try:
        recipe = Recipe.model_validate(data, context=kinds)
    except ValidationError as error:
        raise _worded(error, document, kinds) from None
    return ProjectFiles(folder, recipe, document, texts | {RECIPE: document.without_passwords()})


def checked(spec: type[S], values: Mapping[str, Any]) -> S:
    """A section of a recipe from a command's options."""
    try:
        return spec.model_validate(values)
    except ValidationError as error:
        raise SurveyError(_sentence(error.errors()[0], {})) from None


def _read(path: Path) -> str:
    with located(path.name):
        limits.enforce("bytes in a model or macro file", path.stat().st_size)
    try:
        raw = path.read_bytes()
        utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return raw.decode("utf-16" if utf16 else "utf-8-sig").replace("\r\n", "\n")
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise SurveyError(
            "This is not UTF-8. Save the file as UTF-8.", f"{path.name}:{line}"
        ) from error


def _worded(error: ValidationError, document: Document, kinds: Kinds) -> SurveyError:
    faults = error.errors()
    # A misspelt key also shows up as a missing one; the misspelling is the cause.
    if any(fault["type"] == "extra_forbidden" for fault in faults):
        faults = [fault for fault in faults if fault["type"] == "extra_forbidden"]
    found = {document.place(f["loc"]): _sentence(f, kinds) for f in reversed(faults)}
    (place, first), *rest = reversed(found.items())
    return SurveyError("\n".join([first, *(f"{p}: {text}" for p, text in rest[:9])]), place)


def _sentence(fault: Mapping[str, Any], kinds: Kinds) -> str:
    path, kind, given = fault["loc"], fault["type"], fault["input"]
    last = next((part for part in reversed(path) if isinstance(part, str)), RECIPE)
    if kind == "extra_forbidden":
        return unknown("key", last, _keys_at(path[:-1], kinds)).message
    if kind == "missing":
        return f"`{last}` is required here."
    if kind == "value_error":
        return str(fault["ctx"]["error"])
    if kind == "literal_error":
        choices = fault["ctx"]["expected"].replace("' or '", "', '").strip("'").split("', '")
        return unknown(f"`{last}`", str(given), choices).message
    if kind == "string_pattern_mismatch":
        return f"'{given}' cannot be a name. Use letters, digits and _, and start with a letter."
    if kind in ("model_type", "dict_type"):
        return f"`{last}` must hold keys and values, not {given!r}."
    return f"`{last}`: {fault['msg']}; got {given!r}."


def _keys_at(path: KeyPath, kinds: Kinds) -> list[str]:
    spec: type[Spec] = Recipe
    if path[:1] == ("weights",) and path[2:3] == ("steps",):
        spec, path = kinds[str(path[4])], path[5:]
    entry_follows = False
    for part in path:
        fields = {field.alias or name: field for name, field in spec.model_fields.items()}
        if entry_follows or part not in fields:
            entry_follows = False
            continue
        annotation = fields[str(part)].annotation
        entry_follows = getattr(annotation, "__origin__", None) is dict
        spec = spec_in(annotation) or spec
    return [field.alias or name for name, field in spec.model_fields.items()]


def spec_in(annotation: Any) -> type[Spec] | None:
    """The section of the recipe that a key of this type holds, if any."""
    if isinstance(annotation, type) and issubclass(annotation, Spec):
        return annotation
    return next(filter(None, map(spec_in, get_args(annotation))), None)
