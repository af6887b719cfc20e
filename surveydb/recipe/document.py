"""Read YAML, keeping every scalar as text and remembering the line of every value.

The recipe's model decides what is a number, so `no` and `01` stay what the user typed.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

import yaml

from surveydb.engine import limits
from surveydb.engine.errors import SurveyError, located
from surveydb.engine.secrets import without_passwords
from surveydb.recipe.spec import KeyPath


def _span(event: Any) -> tuple[int, int]:
    return event.start_mark.index, event.end_mark.index


class Document:
    def __init__(self, file: str, text: str, *, by_key: bool = False) -> None:
        """`by_key` is for a text that the user has not seen, whose lines would say nothing."""
        self.file, self._text, self._by_key = file, text, by_key
        self._secret: list[tuple[int, int, str]] = []  # where a password stands, and what to write
        self._lines: dict[KeyPath, int] = {}
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._size = self._length = 0  # in values, and in characters
        try:
            self._events: Iterator[Any] = yaml.parse(text, yaml.BaseLoader)
            self.data = self._document()
        except yaml.YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            reason = getattr(error, "problem", None) or error
            place = f"{file}:{mark.line + 1}" if mark else file
            advice = (
                " In double quotes a backslash starts an escape. Write a Windows path in single "
                "quotes, or with /."
            ) * ("escape" in str(reason))
            raise SurveyError(f"This is not valid YAML: {reason}.{advice}", place) from None

    def without_passwords(self) -> str:
        """The text, fit to be stored. Comments are searched too."""
        text = self._text
        for start, end, hidden in reversed(self._secret):
            text = text[:start] + hidden + text[end:]
        return re.sub(r"(?<!\S)#.*", lambda comment: without_passwords(comment[0]), text)

    def place(self, path: KeyPath) -> str:
        """File and line of the value at `path`, or of the nearest value around it."""
        while path and path not in self._lines:
            path = path[:-1]
        if self._by_key:
            return "recipe" + "".join(f"[{key!r}]" for key in path)
        return f"{self.file}:{self._lines.get(path, 1)}"

    def _document(self) -> Any:
        found = [
            self._value(next(self._events), ())
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        if len(found) > 1:
            raise SurveyError("Write one YAML document, not several divided by ---.", self.file)
        return found[0] if found else None

    def _value(self, event: Any, path: KeyPath) -> Any:
        line = event.start_mark.line + 1
        self._lines.setdefault(path, line)
        before = self._size, self._length
        with located(f"{self.file}:{line}"):
            limits.enforce("levels of nesting in survey.yml", len(path))
            if isinstance(event, yaml.AliasEvent):
                if event.anchor not in self._anchors:
                    raise SurveyError(f"*{event.anchor} refers to no anchor above it.")
                value, size, length = self._anchors[str(event.anchor)]
                self._grow(size, length)
                return value
            self._grow(1, len(getattr(event, "value", "")))
        if isinstance(event, yaml.ScalarEvent):
            empty = not event.style and event.value in ("", "~", "null")
            value = None if empty else event.value
            if value and (hidden := without_passwords(value, whole=True)) != value:
                anchor = f"&{event.anchor} " if event.anchor else ""
                ending = "\n" * (event.style in ("|", ">"))
                span = _span(event)
                self._secret.append((*span, anchor + json.dumps(hidden) + ending))
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.append(self._value(item, (*path, len(value))))
        else:
            value = self._mapping(path)
        if event.anchor:
            self._anchors[event.anchor] = value, self._size - before[0], self._length - before[1]
        return value

    def _mapping(self, path: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise SurveyError(
                    "A key must be plain text. Put text that starts with { or [ in quotes.",
                    f"{self.file}:{line}",
                )
            self._length += len(event.value)
            if event.value in own:
                raise SurveyError(f"'{event.value}' is given twice.", f"{self.file}:{line}")
            self._lines[(*path, event.value)] = line
            value = self._value(next(self._events), (*path, event.value))
            parts = value if isinstance(value, list) else [value]
            if event.value == "<<" and all(isinstance(part, dict) for part in parts):
                for part in reversed(parts):
                    merged |= part
            else:
                own[event.value] = value
        return merged | own

    def _grow(self, size: int, length: int) -> None:
        self._size += size
        self._length += length
        limits.enforce("characters in survey.yml, with its aliases written out", self._length)
        limits.enforce("values in survey.yml", self._size)
