"""Follow each column of a model back to the columns of its references."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.optimizer.qualify import qualify
from sqlglot.optimizer.scope import Scope, traverse_scope

from surveydb.engine.constants import alternatives, require_comparable, with_constants_read
from surveydb.engine.errors import SurveyError
from surveydb.engine.levels import label_clash
from surveydb.engine.reconciling import merged
from surveydb.engine.tables import Column, find

Origin = tuple[str, Column]  # a reference, and its column


@dataclass
class Output:
    name: str
    origins: list[Origin]
    computed: bool = False  # some of its values are not those of the origins
    stacked: bool = False  # they come through a union


class Lineage:
    """`references` gives the columns under each name that the query may read."""

    def __init__(self, query: str, references: Mapping[str, Sequence[Column]]) -> None:
        self.query, self.references = query, {k.lower(): v for k, v in references.items()}
        self._known: dict[int, list[Output]] = {}
        self._places: dict[int, Output] = {}  # by where in the text a column is named
        self._joins: list[tuple[Output, Output]] = []
        self.outputs: list[Output] | None = None
        try:
            self.tree: Any = sqlglot.parse_one(query, read="duckdb")
        except (SqlglotError, RecursionError):
            self.tree = None
            return
        schema: dict[str, object] = {
            title: dict.fromkeys((c.name.lower() for c in columns), "unknown")
            for title, columns in self.references.items()
        }
        try:
            tree = qualify(
                self.tree.copy(), dialect="duckdb", schema=schema, validate_qualify_columns=False
            )
            scopes = traverse_scope(tree)
            for scope in scopes:
                for node in scope.columns:
                    if "start" in node.this.meta:
                        self._places[node.this.meta["start"]] = self._of(node, scope)
                self._joins += [
                    (self._of(test.this, scope), self._of(test.expression, scope))
                    for join in scope.expression.args.get("joins") or ()
                    for test in join.find_all(exp.EQ)
                ]
            self.outputs = self._outputs(scopes[-1]) if scopes else None
        except (SqlglotError, RecursionError):
            return

    def with_constants_read(self, redefined: set[str]) -> str:
        """`redefined` are the names that may no longer mean a reference's column."""
        if self.tree is None:
            return self.query
        for one, other in self._joins:  # those of `using` are not in the text
            if one.origins and other.origins and not (one.computed or other.computed):
                require_comparable(one.origins[0][1], other.origins[0][1])

        def describe(node: Any) -> Column | None:
            found = self._places.get(node.this.meta.get("start"))
            if found is None and node.name.casefold() not in redefined:
                found = self.namesakes(node.name)
            if found is None or found.computed or not found.origins:
                return None
            columns = [column for _, column in found.origins]
            if found.stacked and not isinstance(node.parent, exp.Select | exp.Alias | exp.Is):
                _require_one_coding(found.origins)
            return merged(columns) if len({c.textual for c in columns}) == 1 else None

        return with_constants_read(self.query, self.tree, describe)[0]

    def namesakes(self, name: str) -> Output:
        """Where the query cannot be followed, a column is taken for those of its name."""
        found = [(title, find(columns, name)) for title, columns in self.references.items()]
        return Output(name, [(title, column) for title, column in found if column])

    def _outputs(self, scope: Scope) -> list[Output]:
        if id(scope) not in self._known:
            self._known[id(scope)] = []  # a recursive query refers to itself
            query: Any = scope.expression
            if isinstance(query, exp.SetOperation):
                arms = [self._outputs(arm) for arm in _arms(scope)]
                found = _united(arms[0], arms[1], query) if len(arms) == 2 else []
            elif isinstance(query, exp.Subquery):
                found = [o for inner in scope.sources.values() for o in self._source(inner)]
            else:
                found = [self._of(node, scope) for node in getattr(query, "selects", [])]
            self._known[id(scope)] = found
        return self._known[id(scope)]

    def _source(self, source: Any) -> list[Output]:
        if isinstance(source, Scope):
            return self._outputs(source)
        title = source.name.lower() if isinstance(source, exp.Table) else ""
        if source is None or source.args.get("pivots") or source.alias_column_names:
            return []
        return [Output(c.name.lower(), [(title, c)]) for c in self.references.get(title, [])]

    def _of(self, node: Any, scope: Scope) -> Output:
        name = node.alias_or_name.lower()
        if isinstance(node, exp.Column):
            home: Scope | None = scope
            while home and node.table not in home.sources:
                home = home.parent
            outputs = self._source(home.sources[node.table]) if home else []
            return next((o for o in outputs if o.name == name), Output(name, [], True))
        if isinstance(node, exp.Null):
            return Output(name, [])
        if isinstance(node, exp.Cast) and node.to.is_type(*exp.DataType.NUMERIC_TYPES):
            kept = self._of(node.this, scope)
            return kept if all(c.numeric for _, c in kept.origins) else Output(name, [], True)
        parts = alternatives(node)
        found = _joined(name, [self._of(part, scope) for part in parts if not part.is_string])
        # A text among labelled numbers, or among levels, is one of theirs.
        named = all(
            (c.numeric and c.coded) or part.name in c.levels
            for part in parts
            if part.is_string
            for _, c in found.origins
        )
        found.computed |= not (named and found.origins) and not all(
            isinstance(p, exp.Null) for p in parts or [node]
        )
        return found


def _require_one_coding(origins: list[Origin]) -> None:
    for (_, one), (_, other) in combinations(origins, 2):
        require_comparable(one, other)
        if clash := label_clash(one, other):
            raise SurveyError(
                f"Code {clash[0]} of '{one.name}' is '{clash[1]}' in one arm of the union and "
                f"'{clash[2]}' in another. Recode both to the same levels with `derive`."
            )


def _arms(scope: Any) -> list[Scope]:
    arms: list[Scope] = getattr(scope, "set_operation_scopes", None) or scope.union_scopes
    return arms


def _joined(name: str, parts: Sequence[Output], stacked: bool = False) -> Output:
    origins = {(title, c.name): (title, c) for part in parts for title, c in part.origins}
    return Output(
        name,
        list(origins.values()),
        any(part.computed for part in parts),
        stacked or any(part.stacked for part in parts),
    )


def _united(first: list[Output], second: list[Output], operation: Any) -> list[Output]:
    if not isinstance(operation, exp.Union):
        return first
    if not operation.args.get("by_name"):
        pairs = zip(first, second, strict=True) if len(first) == len(second) else ()
        return [_joined(one.name, [one, other], True) for one, other in pairs]
    names = dict.fromkeys(output.name for output in (*first, *second))
    return [_joined(name, [o for o in (*first, *second) if o.name == name], True) for name in names]
