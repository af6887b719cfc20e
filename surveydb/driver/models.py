"""A project's `models/*.sql`: SELECTs with {{ ref('name') }}."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError, located, unknown
from surveydb.engine.library import Library, render_own
from surveydb.engine.reconciling import Piece, Reconciler, merged
from surveydb.engine.render import sql
from surveydb.engine.stacking import Tables, with_leading_zeros
from surveydb.engine.syntax import cast, name, nested
from surveydb.engine.tables import Column, Table, enum_of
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

    def bound(self, inputs: Tables, query: str) -> str:
        return sql.driver.models.bound_model(
            {reference_name(ref): inputs[ref][0] for ref in self.references}, query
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

    def ref(*titles: str, **named: str) -> str:
        if len(given := (*titles, *named.values())) != 1:
            raise SurveyError("ref() takes one name, as in {{ ref('sample') }}.")
        [title] = given
        lines = [
            at
            for at, line in enumerate(text.splitlines(), 1)
            if "ref" in line and str(title) in line
        ]
        references[str(title)] = lines[0] if lines else 1
        return name(reference_name(title))

    before = library.random_choices
    rendered = render_own(path, lambda: library.environment.from_string(text).render(ref=ref))
    chance = "it uses Jinja's filter `random`" if library.random_choices > before else None
    with located(path):
        query = single_query(rendered)
        parsed = parse_query(query, set(map(reference_name, references)))
    return Model(
        path, query, references, parsed.names, parsed.aliases, parsed.irreproducible or chance
    )


def described_model(
    db: Database, model: Model, inputs: Tables, warn: Callable[[str], None]
) -> tuple[str, list[Column]]:
    """The model's query, and its columns with what is known of those that they come from.

    `inputs` has a query for each reference.
    """
    from surveydb.engine.lineage import Lineage

    known = [column for _, columns in inputs.values() for column in columns]
    for column in known:
        if column.problem and column.name.casefold() in model.words:
            raise SurveyError(
                f"Column '{column.name}' cannot be used yet: {column.problem}", model.path
            )
    lineage = Lineage(model.query, {reference_name(ref): c for ref, (_, c) in inputs.items()})
    with located(model.path):
        query = model.bound(inputs, lineage.with_constants_read(model.aliases))
    try:
        found = [Column(*pair) for pair in db.describe(query)]
    except SurveyError as error:
        raise _fault(error, model, known) from error

    outputs = lineage.outputs or []
    if len(outputs) != len(found):
        outputs = [lineage.namesakes(column.name) for column in found]
        for output in outputs:
            output.computed = output.name.casefold() in model.aliases
            output.stacked = "union" in model.words
    titles = {reference_name(ref).lower(): ref for ref in inputs}
    tables = {ref: (nested(relation), columns) for ref, (relation, columns) in inputs.items()}
    padded = with_leading_zeros(db, tables) if any(o.stacked for o in outputs) else set()
    reconciler = Reconciler(db, warn, fixed=True)
    selected = {}
    for at, (column, output) in enumerate(zip(found, outputs, strict=True)):
        selected[column.name] = value = name(column.name)
        pieces = [
            Piece(
                titles[ref] + f".{c.name}" * (c.name != column.name),
                tables[titles[ref]][0],
                replace(c, name=column.name),
                name(c.name),
            )
            for ref, c in output.origins
        ]
        if not pieces or (output.computed and not output.stacked):
            continue
        if output.computed:  # the other values may be in another coding, or made to fit this one
            pieces = [replace(p, column=Column(column.name, p.column.type)) for p in pieces]
        described = [piece.column for piece in pieces]
        # The two sides of a join may word the labels of its key otherwise.
        doubtful = output.stacked or len({c.name.casefold() for _, c in output.origins}) > 1
        one = reconciler.column(pieces) if doubtful else merged(described)
        found[at] = replace(one, name=column.name, type=column.type)
        zeros = any(c.name.casefold() in padded for _, c in output.origins)
        if zeros and len(pieces) > 1 and column.type == "VARCHAR" and not found[at].problem:
            found[at], width = reconciler.zeros(pieces, found[at])
            if width:
                selected[column.name] = sql.engine.stacking.with_leading_zeros(value, width)
        if (
            column.type == "VARCHAR"
            and not output.computed
            and (levels := reconciler.levels(pieces))
        ):
            found[at].type = enum_of(levels)
            selected[column.name] = cast(value, found[at].type)
    if any(value != name(title) for title, value in selected.items()):
        query = sql.engine.stacking.selected_columns(nested(query), selected)
    return query, found


def build_model(work: Work, model: Model, inputs: Tables, unproved: str | None) -> Table:
    with work.db.own_sql():
        table = work.store_table(*described_model(work.db, model, inputs, work.warning))
    table.origin, table.about = "model", model.path
    table.extra = {"unproved": unproved} if unproved else {}
    return table


def _fault(error: SurveyError, model: Model, inputs: list[Column]) -> SurveyError:
    """DuckDB's complaint, placed at the line of the word that it quotes."""
    reason = error.message.split("\n")[0]
    column = re.search(r'[Cc]olumn (?:named )?"([^"]+)"', reason)
    quoted = column or re.search(r'"([^"]+)"|is no (?:table|function) (\w+)', reason)
    word = (quoted[1] or quoted[2]) if quoted else ""
    lines = [
        at
        for at, line in enumerate(model.query.splitlines(), 1)
        if word and re.search(rf"(?<!\w){re.escape(word)}(?!\w)", line)
    ]
    if column and re.search("is no column|not found|does not have", reason):
        reason = unknown("column", word, [c.name for c in inputs]).message
    elif "There is no table" in reason:
        reason += " Refer to sources and models as {{ ref('name') }}."
    return SurveyError(reason, f"{model.path}:{lines[0] if lines else 1}")
