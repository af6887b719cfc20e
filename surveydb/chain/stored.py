"""A finished weight: the names that it publishes, and opening it for questions."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import count

from surveydb.chain.model import State, StoredWeight
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError, listing, unknown
from surveydb.engine.render import sql, subquery
from surveydb.engine.tables import Column, free_name
from surveydb.store.nodes import load
from surveydb.store.runs import stages
from surveydb.store.work import Work

FEW_ROWS = 200  # for each replicate; with fewer, computing them all costs less than planning each
MOST_WEIGHTS = 20_000_000  # rows x replicates, or x terms, that an analysis holds at a time
_opened = count(1)  # two weights on one connection need different temporary names


def published_names(columns: Iterable[Column], ours: str = "final_weight") -> list[str]:
    """The columns' names; one that matches the pattern `ours` is moved aside."""
    names = [column.name for column in columns]
    return [
        free_name(f"input_{n}", names) if re.fullmatch(ours, n, re.IGNORECASE) else n for n in names
    ]


def published_columns(weight: StoredWeight) -> list[Column]:
    units = weight.state.units
    described = zip([*units.input.columns, *units.added], weight.names, strict=True)
    return [*(replace(c, name=name) for c, name in described), Column("final_weight", "DOUBLE")]


def replicate_weights(weight: StoredWeight) -> str:
    ids = published_names(weight.state.units.ids, r"final_weight|rep_\d+")
    rows = sql.chain.views.respondent_rows(with_supplied(weight, weight.table))
    return with_replicates(rows, weight.state, [sql.chain.views.ids_and_weight(weight, ids)])


def with_replicates(query: str, state: State, columns: list[str], *, factors: bool = False) -> str:
    """Some expressions over a query of units, and then rep_1, rep_2, ...

    With `factors`, each is followed by its replicate factor: factor_1, factor_2, ..."""
    chain = state.chain
    if not chain.replicates.count:
        return sql.engine.relations.chosen_columns(query, columns)
    if factors:
        return sql.chain.spread.replicate_columns(query, state.with_factors.chain, columns, True)
    if chain.replicates.made and state.units.input.rows <= FEW_ROWS * chain.width:
        return sql.chain.spread.listed_replicate_columns(query, chain, columns)
    return sql.chain.spread.replicate_columns(query, chain, columns)


def with_supplied(weight: StoredWeight, rows: str, span: range | None = None) -> str:
    """A relation with `_row`, and the supplied replicate weights that the table does not hold."""
    units = weight.state.units
    return subquery.chain.units.with_derived_columns(rows, units, span) if units.derived else rows


def state_at(db: Database, stored: StoredWeight, step: str | None) -> tuple[str, State]:
    """The name of a step, by default the last, and the weight as it stood after it."""
    record = next((s for s in stored.steps if s.name == step), None) if step else None
    if step and record is None:
        raise SurveyError(
            f"The weight that this one needs was not built as far as its step '{step}'."
        )
    if record:
        return record.name, load(db, State, record.node)
    return stored.steps[-1].name if stored.steps else "start", stored.state


def weight_nodes(db: Database, run: int) -> dict[str, int]:
    return {stage.name: node for stage, node in stages(db, run).items() if stage.kind == "weight"}


def find_weight(db: Database, run: int, wanted: str | None) -> tuple[str, StoredWeight]:
    """The weight of that name, or the only one."""
    nodes = weight_nodes(db, run)
    if wanted is None and len(nodes) != 1:
        raise SurveyError(
            f"Choose a weight with --weight: {listing(nodes, 30)}."
            if nodes
            else "This run has no weights."
        )
    if wanted is not None and wanted not in nodes:
        raise unknown("weight", wanted, nodes)
    name = wanted or next(iter(nodes))
    return name, load(db, StoredWeight, nodes[name])


class OpenWeight:
    def __init__(self, db: Database, name: str, weight: StoredWeight) -> None:
        self.db, self.name, self.weight, self.state = db, name, weight, weight.state
        self.design, self.chain = weight.state.design, weight.state.chain
        self.work = Work(db, f"survey {next(_opened)}")
        self.columns = published_columns(weight)

    @cached_property
    def units(self) -> str:
        """A temporary view of all its units, with `columns` and the driver's."""
        return self.work.view(sql.chain.views.published_units(self.weight))
