"""A project's `models/*.sql`: SELECTs with {{ ref('name') }}."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath

from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError, located, unknown
from surveydb.engine.library import Library, render_own
from surveydb.engine.render import sql
from surveydb.engine.syntax import name
from surveydb.engine.tables import Column, Table
from surveydb.recipe.load import ProjectFiles
from surveydb.store.work import Work


@dataclass
class Model:
    path: str
    query: str  # each reference is a plain name in it, which `bound` defines
    references: dict[str, int]  # with the line of each
    words: set[str]
    aliases: set[str]
    irreproducible: str | None

    def bound(self, relations: Mapping[str, str]) -> str:
        return sql.driver.models.bound_model(
            {reference_name(ref): relations[ref] for ref in self.references}, self.query
        )


def reference_name(reference: str) -> str:
    return f"ref_{reference}"


def load_models(files: ProjectFiles, library: Library) -> dict[str, Model]:
    models: dict[str, Model] = {}
    for path, text in files.under("models").items():
        title = PurePosixPath(path).stem
        if title in models:
            raise SurveyError(f"There is another model '{title}': {models[title].path}.", path)
        models[title] = _load(path, text, library)
    return models


def _load(path: str, text: str, library: Library) -> Model:
    from surveydb.engine.parsing import parse_query, single_query

    references: dict[str, int] = {}

    def ref(title: str) -> str:
        lines = [
            at
            for at, line in enumerate(text.splitlines(), 1)
            if "ref" in line and str(title) in line
        ]
        references[str(title)] = lines[0] if lines else 1
        return name(reference_name(title))

    def macro(title: str) -> Callable[..., str]:
        return lambda *args, **named: library.render(title, *args, **named)

    helpers = {title: macro(title) for title in library.homes}
    rendered = render_own(
        path, lambda: library.environment.from_string(text).render(helpers | {"ref": ref})
    )
    with located(path):
        query = single_query(rendered)
        parsed = parse_query(query, set(map(reference_name, references)))
    return Model(path, query, references, parsed.names, parsed.aliases, parsed.irreproducible)


def model_columns(
    db: Database, model: Model, relations: Mapping[str, str], inputs: list[Column]
) -> list[Column]:
    """The columns that a model gives, with what is known of their namesakes among its inputs."""
    for column in inputs:
        if column.problem and column.name.casefold() in model.words:
            raise SurveyError(
                f"Column '{column.name}' cannot be used yet: {column.problem}", model.path
            )
    try:
        described = db.describe(model.bound(relations))
    except SurveyError as error:
        raise _fault(error, model, inputs) from error
    return [Column(*pair) for pair in described]


def build_model(
    work: Work, model: Model, relations: Mapping[str, str], inputs: list[Column]
) -> Table:
    # A column that the model redefines under the same name may no longer fit its value labels.
    with work.db.own_sql():
        table = work.store_table(
            model.bound(relations), [c for c in inputs if c.name.casefold() not in model.aliases]
        )
    table.origin, table.about = "model", model.path
    return table


def _fault(error: SurveyError, model: Model, inputs: list[Column]) -> SurveyError:
    """DuckDB's complaint, placed at the line of the word that it quotes."""
    reason = error.message.split("\n")[0]
    column = re.search(r'[Cc]olumn (?:named )?"([^"]+)"', reason)
    quoted = column or re.search(r'"([^"]+)"|name (\w+) does not', reason)
    word = (quoted[1] or quoted[2]) if quoted else ""
    lines = [
        at
        for at, line in enumerate(model.query.splitlines(), 1)
        if word and re.search(rf"(?<!\w){re.escape(word)}(?!\w)", line)
    ]
    if column and re.search("not found|does not have", reason):
        reason = unknown("column", word, [c.name for c in inputs]).message
    elif "Table with name" in reason:
        reason += " Refer to sources and models as {{ ref('name') }}."
    return SurveyError(reason, f"{model.path}:{lines[0] if lines else 1}")
