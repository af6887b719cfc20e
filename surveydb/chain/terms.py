"""Number the levels of categorical variables as the terms of a model, and give rows their terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import prod

from surveydb.chain.context import Context
from surveydb.chain.layers import Lookup, looked_up
from surveydb.chain.model import Block, Terms
from surveydb.engine import limits
from surveydb.engine.database import Database
from surveydb.engine.expressions import Expression
from surveydb.engine.render import sql
from surveydb.engine.syntax import product, select_all
from surveydb.engine.tables import Column

# Margins are grouped in blocks so that a block's cells x replicates stay about this small.
BLOCK_SLOTS = 250_000
BLOCK_COST = 500_000  # of setting one up, in additions

Level = tuple[str, ...]


@dataclass
class Observed:
    units: int
    respondents: int
    weight: float


@dataclass
class Margin:
    variables: list[tuple[str, Column]]  # each variable's column in the table of patterns
    terms: dict[Level, int] = field(default_factory=dict)

    @property
    def complete(self) -> bool:
        return 0 not in self.terms.values()


@dataclass
class Predictor:
    """A model's x'b in every replicate: see macros/fitting/predictor.sql."""

    lookups: list[Lookup]
    numbers: list[str]

    @property
    def values(self) -> list[str]:
        return looked_up(self.lookups)


class Patterns:
    """The combinations of some variables' values among the rows that a step covers."""

    def __init__(
        self,
        context: Context,
        variables: Sequence[Expression],
        where: str,
        quantity: str | None = None,
    ) -> None:
        self.context, self.variables, self.where = context, list(variables), where
        weight = product([context.state.weight, quantity])
        query = sql.chain.levels.value_patterns(
            context.units, [v.sql for v in variables], where, weight
        )
        self.table = context.db.temporary("patterns", query)
        missing, self.count = context.db.one(
            sql.engine.checks.missing_keys(self.table, len(variables))
        )
        if missing:
            context.require_present(variables, where)
        self._levels: dict[tuple[str, ...], dict[Level, Observed]] = {}

    def margin(self, variables: Sequence[Expression]) -> Margin:
        return Margin([(f"k{self.variables.index(v) + 1}", v.column) for v in variables])

    def levels(self, variables: Sequence[Expression]) -> dict[Level, Observed]:
        """The levels that occur, in their natural order."""
        key = tuple(variable.text for variable in variables)
        if key not in self._levels:
            rows = self.context.db.all(
                sql.chain.levels.margin_levels(self.table, self.margin(variables).variables)
            )
            self._levels[key] = {tuple(level): Observed(*sums) for level, *sums in rows if sums[0]}
        return self._levels[key]

    def assign(self, margins: Sequence[Margin]) -> list[Block]:
        """Give each row its cell in each block of margins."""
        by_term = len(margins) == 1 and margins[0].complete
        grouped = self._blocks([len(set(margin.terms.values())) for margin in margins])
        return [self._block([margins[at] for at in group], by_term) for group in grouped]

    def _block(self, margins: list[Margin], by_term: bool) -> Block:
        context, work = self.context, self.context.work
        used = {key for margin in margins for key, _ in margin.variables}
        keys = {f"k{at}": v.sql for at, v in enumerate(self.variables, 1) if f"k{at}" in used}
        table = work.store(
            "patterns", sql.chain.levels.block_patterns(self.table, list(keys), margins, by_term)
        )
        cells = work.store("block", sql.chain.levels.block_table(table, len(margins)))
        block = Block(context.new_column("k"), cells, len(margins))
        context.look_up(table, list(keys.values()), {block.key: "cell"}, self.where)
        return block

    def _blocks(self, sizes: list[int]) -> list[list[int]]:
        """Each block costs a lookup for every row, and its own cells cost a sum for each margin."""
        width, most = self.context.width, max(BLOCK_SLOTS // self.context.width, 64)
        count = int(self.count)

        def cost(blocks: list[list[int]]) -> float:
            cells = (len(b) * min(prod(sizes[n] for n in b), count) for b in blocks)
            return len(blocks) * (BLOCK_COST / width + count) + 3 * sum(cells)

        choices = [[list(range(len(sizes)))]] if self.count <= most else []
        while most > 16:
            choices.append(_packed(sizes, most))
            most = most * 4 // 5
        return min(choices, key=cost)


def _packed(sizes: list[int], most: int) -> list[list[int]]:
    """The largest margins choose first. The first margin stays at the head of the first block."""
    blocks: list[list[int]] = []
    for number in sorted(range(len(sizes)), key=lambda number: -sizes[number]):
        fitting = (b for b in blocks if sizes[number] * prod(sizes[n] for n in b) <= most)
        if (home := next(fitting, None)) is None:
            blocks.append([number])
        else:
            home.append(number)
    return sorted(map(sorted, blocks))


def level_label(variables: Sequence[Expression], level: Level) -> str:
    pairs = zip(variables, level, strict=True)
    return (
        ", ".join(f"{v.text} = {v.column.distinct_labels.get(value, value)}" for v, value in pairs)
        or "all"
    )


def sorted_predictors(
    context: Context, predictors: Sequence[str], categorical: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Those that enter a model by level, and those that enter as numbers."""
    texts = list(dict.fromkeys([*predictors, *categorical]))
    columns = {text: context.scope.resolve(text).column for text in texts}
    numeric = [
        t
        for t in texts
        if t not in categorical
        and (columns[t].numeric or columns[t].as_number == "decimals")
        and not columns[t].coded
    ]
    return [text for text in texts if text not in numeric], numeric


def regression_terms(
    context: Context,
    predictors: Sequence[str],
    categorical: Sequence[str],
    where: str,
    references: Mapping[str, str] | None = None,
) -> tuple[Terms, list[str]]:
    """An intercept, each categorical predictor's levels but its reference, and the numbers. The
    reference is the first level, unless `references` has another."""
    by_level, numeric = sorted_predictors(context, predictors, categorical)
    factors = context.variables(by_level)
    patterns = Patterns(context, factors, where)
    names, margins = ["intercept"], [Margin([], {(): 1})]
    for factor in factors:
        chosen = (references or {}).get(factor.text)
        reference, *others = sorted(patterns.levels([factor]), key=lambda one: one != (chosen,))
        limits.enforce("calibration columns", len(names) + len(others))
        margins.append(patterns.margin([factor]))
        margins[-1].terms = {reference: 0} | {
            level: len(names) + at for at, level in enumerate(others, 1)
        }
        names += [level_label([factor], level) for level in others]
    terms = Terms(patterns.assign(margins), len(names))
    terms.numbers = [number_column(context, context.numeric(text), where) for text in numeric]
    limits.enforce("numeric calibration columns", len(numeric))
    return terms, names + numeric


def number_column(context: Context, number: Expression, where: str) -> str:
    """Keep a numeric term with the weight: its value for the rows covered, and 0 for the others."""
    context.require_present([number], where)
    context.require_range(number, "finite", where, None)
    return context.add(sql.chain.terms.zero_outside(number.sql, where), "x")


def term_values(terms: Terms, offset: int = 0) -> list[tuple[str, str]]:
    """The term and the value of each of a row's entries in the model matrix, as SQL."""
    columns = terms.level_columns
    levels = [(sql.chain.terms.shifted_term(c, offset), terms.quantity or "1") for c in columns]
    return levels + [
        (str(offset + terms.levels + at), number) for at, number in enumerate(terms.numbers, 1)
    ]


def full_sample_totals(db: Database, units: str, terms: Terms, weight: str) -> list[float]:
    """The weighted total of each term."""
    entries = [(-1, term, product([weight, value])) for term, value in term_values(terms)]
    query = sql.chain.terms.term_sums(select_all(units), terms.blocks, entries)
    found = {term: total for _, _, term, total in db.all(query)}
    return [found.get(term, 0.0) for term in range(1, terms.count + 1)]
