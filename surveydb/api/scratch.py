"""A run in a database of its own in memory, for those who have no project."""

import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from surveydb.api.recipes import written_recipe
from surveydb.driver.graph import Graph
from surveydb.driver.runner import Options, execute
from surveydb.engine.connecting import connect
from surveydb.engine.database import Database, Resources
from surveydb.engine.errors import SurveyError
from surveydb.engine.messages import Messages
from surveydb.engine.wording import worded_errors
from surveydb.recipe.load import RECIPE, parse_project
from surveydb.steps import KINDS
from surveydb.store.opening import install


@contextmanager
def scratch_store(resources: Resources, messages: Messages) -> Iterator[Database]:
    with (
        worded_errors(),
        tempfile.TemporaryDirectory() as scratch,
        connect(
            None,
            resources=replace(resources, spill_folder=resources.spill_folder or scratch),
            messages=messages,
        ) as db,
    ):
        install(db)
        yield db


def require_weight(weight: object) -> None:
    if not isinstance(weight, str | int | float | None):
        raise SurveyError("`weight` is the name of a column of the data.")


def scratch_run(db: Database, recipe: Mapping[str, Any], frames: Mapping[str, Any]) -> int:
    texts = {RECIPE: written_recipe(recipe)}
    graph = Graph(parse_project(Path.cwd(), texts, KINDS, by_key=True), frames)
    return execute(db, graph, Options(publish=False, frames=frames, trial=True))


@contextmanager
def without_recipe() -> Iterator[None]:
    """Errors do not point into a recipe that the user did not write. Its table is `data`."""
    try:
        yield
    except SurveyError as error:
        place = None if (error.place or "").startswith("recipe[") else error.place
        text = re.sub(r"\brow_number(_\d+)? (?=\d)", "row ", error.message)
        text = re.sub(r"(?m)^recipe\[.*?\]: ", "", text)
        text = re.sub(
            r"(?m)(?:the weight |^|(?<= in )|(?<= of )|(?<=weight ))'data'", "the data", text
        )
        error.message, error.place = text.replace("The weight the data", "The survey"), place
        error.args = (error.message,)
        raise
