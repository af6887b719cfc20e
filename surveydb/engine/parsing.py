"""What sqlglot can tell about users' SQL. It is never translated: DuckDB gets their text."""

import logging
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import sqlglot
from sqlglot import TokenType, exp
from sqlglot.errors import SqlglotError

from surveydb.engine.constants import with_constants_read
from surveydb.engine.errors import SurveyError, nearest
from surveydb.engine.tables import Column, find

logging.getLogger("sqlglot").setLevel(logging.ERROR)

_VOLATILE = {
    *("random", "uuid", "uuidv4", "uuidv7", "gen_random_uuid", "nextval", "now", "today"),
    *("current_date", "current_time", "current_timestamp", "get_current_timestamp"),
    *("localtime", "localtimestamp", "transaction_timestamp", "getenv", "getvariable"),
}
_GENERATORS = {"range", "generate_series", "unnest"}


@dataclass(frozen=True)
class ParsedExpression:
    columns: list[str]
    missing_when: str | None
    windowed: bool
    text: str  # with its constants read
    by_code: list[Column]  # see `with_constants_read`
    outcomes: list[str]  # the texts that it can give, if it is a CASE of constants


@dataclass(frozen=True)
class ParsedQuery:
    names: set[str]  # every word that could be a column
    aliases: set[str]  # the words after AS
    irreproducible: str | None  # why two runs over the same references may differ
    random: bool  # by chance or by the clock, and not for what else it reads


def parse_expression(text: str, described: list[Column]) -> ParsedExpression:
    columns = [column.name for column in described]
    try:
        trees = sqlglot.parse(text, read="duckdb")
    except (SqlglotError, RecursionError) as error:
        raise _not_an_expression(text, columns) from error
    tree = trees[0] if len(trees) == 1 else None
    if (
        tree is None
        or isinstance(tree, exp.Alias | exp.Command | exp.Star)
        or text.rstrip()[-1] == ";"
    ):
        raise _not_an_expression(text, columns)
    if tree.find(exp.Select, exp.Table):
        raise SurveyError(f"`{text}` holds a query. Put it in a model, and name its column here.")
    if volatile := _volatile_word(text, columns):
        raise SurveyError(f"`{text}` uses {volatile}, so a second run would give other results.")
    known = {column.casefold() for column in columns}
    used = []
    for column in tree.find_all(exp.Column):
        parts = [part.name for part in column.parts]
        if ".".join(parts).casefold() in known and len(parts) > 1:
            raise SurveyError(
                f'Inside an expression, write {".".join(parts)} as "{".".join(parts)}".'
            )
        used.append(parts[0] if parts[0].casefold() in known else ".".join(parts))
    read, by_code = with_constants_read(text, tree, lambda node: find(described, node.name))
    tree = tree if read == text else sqlglot.parse_one(read, read="duckdb")
    guard = _missing_when(tree, _tested_for_null(tree))
    windowed = bool(tree.find(exp.Window))
    return ParsedExpression(
        used, guard and guard.sql("duckdb"), windowed, read, by_code, _outcomes(tree) or []
    )


def _outcomes(node: Any) -> list[str] | None:
    node = node and node.unnest()
    if node is None or isinstance(node, exp.Null):
        return []
    if not isinstance(node, exp.Case | exp.If):
        return [node.name] if node.is_string else None
    branches = node.args["ifs"] if isinstance(node, exp.Case) else [node]
    last = node.args.get("default") or node.args.get("false")
    found = [_outcomes(part) for part in (*(branch.args["true"] for branch in branches), last)]
    return None if None in found else list(dict.fromkeys(t for texts in found for t in texts or ()))


def _not_an_expression(text: str, columns: list[str]) -> SurveyError:
    if text.count("(") != text.count(")"):
        advice = " In a YAML list, put an expression that holds a comma in quotes."
    else:
        close = nearest(text, columns)
        advice = f" Did you mean '{close}'?" if close else ""
    return SurveyError(f"`{text}` is neither a column nor one SQL expression.{advice}")


def _tested_for_null(tree: Any) -> set[str]:
    tests = tree.find_all(exp.Is, exp.Coalesce, exp.NullSafeEQ, exp.NullSafeNEQ)
    return {column.name.casefold() for test in tests for column in test.find_all(exp.Column)}


def _missing_when(node: Any, handled: set[str]) -> Any:
    """When SQL would turn a missing input into a value: CASE, IF, LEAST, GREATEST, CONCAT.

    Columns that the expression itself tests for null are left to it.
    """

    def unhandled(part: Any) -> bool:
        return any(column.name.casefold() not in handled for column in part.find_all(exp.Column))

    def is_null(part: Any) -> Any:
        return exp.Is(this=exp.paren(part), expression=exp.null())

    if node is None or isinstance(node, exp.Lambda | exp.Window):
        return None
    if isinstance(node, exp.Case | exp.If):
        branches = node.args["ifs"] if isinstance(node, exp.Case) else [node]
        subject = node.this if isinstance(node, exp.Case) else None
        otherwise = _missing_when(node.args.get("default") or node.args.get("false"), handled)
        guard, needed = exp.Case(), otherwise is not None
        for branch in branches:
            test = exp.paren(subject).eq(branch.this) if subject else branch.this
            inner = _missing_when(branch.args["true"], handled)
            if unhandled(test):
                guard = guard.when(is_null(test), exp.true())
            guard = guard.when(test.copy(), inner or exp.false())
            needed = needed or unhandled(test) or inner is not None
        return guard.else_(otherwise or exp.false()) if needed else None
    children = list(node.iter_expressions())
    guards = [guard for child in children if (guard := _missing_when(child, handled))]
    if isinstance(node, exp.Least | exp.Greatest | exp.Concat | exp.ConcatWs):
        guards += [is_null(child) for child in children if unhandled(child)]
    return reduce(exp.or_, guards) if guards else None


def _tokens(text: str) -> list[Any]:
    try:
        return sqlglot.tokenize(text, read="duckdb")
    except SqlglotError as error:
        raise SurveyError(f"The SQL cannot be read: {error}") from error


def _volatile_word(text: str, columns: list[str]) -> str | None:
    words = {t.text.lower() for t in _tokens(text) if t.token_type != TokenType.STRING}
    return min(words & _VOLATILE - {column.lower() for column in columns}, default=None)


def without_layout(text: str) -> list[str]:
    """The tokens of some SQL, so that comments and indentation do not change a fingerprint."""
    return [f"{token.token_type.name}:{token.text}" for token in _tokens(text)]


def single_query(text: str) -> str:
    """The text of one SELECT, without a closing semicolon."""
    tokens = _tokens(text)
    while tokens and tokens[-1].token_type == TokenType.SEMICOLON:
        text = text[: tokens.pop().start]
    if not tokens or any(token.token_type == TokenType.SEMICOLON for token in tokens):
        raise SurveyError("Write exactly one SELECT statement.")
    return text


def parse_query(text: str, references: set[str]) -> ParsedQuery:
    tokens = _tokens(text)
    names = {t.text.casefold() for t in tokens if t.token_type != TokenType.STRING}
    aliases = {
        t.text.casefold() for before, t in pairwise(tokens) if before.token_type == TokenType.ALIAS
    }
    sampled = any(
        t.token_type == TokenType.TABLE_SAMPLE
        or (t.text.lower() == "sample" and before.text.lower() == "using")
        for before, t in pairwise(tokens)
    )
    random = sampled or bool(_volatile_word(text, []))
    return ParsedQuery(names, aliases, _irreproducible(text, references), random)


def _irreproducible(text: str, references: set[str]) -> str | None:
    if volatile := _volatile_word(text, []):
        return f"it uses {volatile}"
    try:
        tree = sqlglot.parse_one(text, read="duckdb")
    except (SqlglotError, RecursionError):
        return "its inputs could not be determined"
    if tree.find(exp.Command, exp.Show, exp.Describe, exp.Summarize):
        return "its inputs could not be determined"
    if tree.find(exp.TableSample):
        return "it takes a random sample"
    known = {name.casefold() for name in references}
    for table in tree.find_all(exp.Table):
        written = table.this.sql("duckdb") if table.this else ""
        generated = written.split("(")[0].lower() in _GENERATORS
        if not generated and (table.db or table.name.casefold() not in known | _named_above(table)):
            return f"it reads {written} without ref()"
    return None


def _named_above(node: Any) -> set[str]:
    """The CTEs that can be named here. In `with t as (from t)` the second t is a table."""
    names = set()
    while node.parent:
        for part in node.parent.iter_expressions():
            if isinstance(part, exp.With) and part is not node:
                names |= {cte.alias.casefold() for cte in part.expressions}
        if isinstance(node.parent, exp.With) and isinstance(node, exp.CTE):
            loops = node.parent.args.get("recursive") and isinstance(node.this, exp.Union)
            earlier = node.parent.expressions[: (node.index or 0) + bool(loops)]
            names |= {cte.alias.casefold() for cte in earlier}
        node = node.parent
    return names
