"""How results reach Python: rows as DataFrames, and messages as warnings or in the log."""

import logging
import warnings
from typing import Any

import pandas

from surveydb.api.reading import Reading
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyWarning
from surveydb.engine.messages import Messages, printable
from surveydb.engine.rows import Rows, Shown
from surveydb.engine.wording import worded_errors

_log = logging.getLogger("surveydb")


class Logged(Messages):
    def progress(self, text: str) -> None:
        _log.debug(printable(text))

    def notice(self, text: str) -> None:
        _log.info(printable(text))

    def warning(self, text: str) -> None:
        warnings.warn(printable(text), SurveyWarning, stacklevel=2)


class _ShownFrame(pandas.DataFrame):  # type: ignore[misc]
    """It prints as its rows are meant to be read. Whatever is made of it is a plain DataFrame."""

    _metadata = ["_shown"]

    def _is_unchanged(self) -> bool:
        shown = getattr(self, "_shown", None)
        return shown is not None and _plain_frame(shown).equals(pandas.DataFrame(self))

    def __repr__(self) -> str:
        return str(self._shown.as_text() if self._is_unchanged() else super().__repr__())

    def _repr_html_(self) -> Any:
        return self._shown.as_html() if self._is_unchanged() else super()._repr_html_()


def _plain_frame(rows: Rows) -> pandas.DataFrame:
    return pandas.DataFrame.from_records(rows.data, columns=rows.columns)


def as_frame(rows: Rows) -> pandas.DataFrame:
    if not isinstance(rows, Shown):
        return _plain_frame(rows)
    frame = _ShownFrame(_plain_frame(rows))
    frame._shown = rows
    return frame


def fetched(db: Database, query: str) -> pandas.DataFrame:
    with worded_errors():
        return db.execute(query).df()


class InPython(Reading[pandas.DataFrame]):
    _messages = Logged()

    def _table(self, rows: Rows) -> pandas.DataFrame:
        return as_frame(rows)

    def _query(self, db: Database, query: str) -> pandas.DataFrame:
        return fetched(db, query)
