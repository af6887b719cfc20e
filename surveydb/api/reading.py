"""What an analysis needs of whatever holds the weights: a project, or a `Survey`."""

import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from surveydb.engine.errors import one_of
from surveydb.engine.messages import Messages
from surveydb.engine.paths import output_path
from surveydb.engine.rows import Rows

if TYPE_CHECKING:
    from surveydb.analysis.standard import Margins
    from surveydb.analysis.survey import OpenSurvey
    from surveydb.api.options import Location
    from surveydb.engine.database import Database
    from surveydb.recipe.load import ProjectFiles
    from surveydb.store.runs import Run, RunName

T = TypeVar("T")


class Reading(Generic[T]):
    """Python and the command line differ in `_messages`, and in the `T` that rows become."""

    _messages = Messages()

    def _table(self, rows: Rows) -> T:
        raise NotImplementedError

    def _query(self, db: "Database", query: str) -> T:
        return self._table(db.rows(query))

    def _reading(self, run: "RunName" = None) -> AbstractContextManager[tuple["Database", "Run"]]:
        raise NotImplementedError

    def _inputs(self, db: "Database", output: Path) -> list[Path]:
        """The files that no output may replace."""
        raise NotImplementedError

    def _recipe_now(self) -> "ProjectFiles | None":
        return None

    def _survey(
        self, db: "Database", run: "Run", weight: str | None, variance: str | None
    ) -> "OpenSurvey":
        from surveydb.analysis.survey import open_survey

        return open_survey(db, run.run, weight, variance)

    def _standard(self, given: Any, survey: "OpenSurvey") -> "Margins | None":
        if given is None:
            return None
        from surveydb.api.given import read_standard

        return read_standard(given, survey.columns, self._messages)

    @contextmanager
    def _draft(self, db: "Database", output: "Location") -> Iterator[Path]:
        """A file to write, which then takes the place of `output`."""
        from surveydb.export.files import drafts, refuse_inputs

        path = output_path(output)
        refuse_inputs([path], self._inputs(db, path))
        with drafts(path) as folder:
            yield folder / path.name
        self._messages.notice(f"Wrote {path}")


def thresholds(run: "Run", **given: float | None) -> dict[str, Any]:
    """Below which estimates are flagged: those given, and else the run's."""
    chosen = {key: value for key, value in given.items() if value is not None}
    return dict(json.loads(run.defaults)["flags"] | chosen)


def chart_path(chart: "Location") -> Path:
    path = output_path(chart)
    one_of("kind of chart", path.suffix.lower(), (".svg", ".png", ".pdf"))
    return path
