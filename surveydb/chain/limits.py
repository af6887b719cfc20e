"""Limits on weights, which trimming, raking and calibration share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from pydantic import model_validator

from surveydb.chain.context import RESPONDENTS, Context
from surveydb.chain.layers import Layer
from surveydb.chain.model import Block, Claims, Promise
from surveydb.chain.postconditions import OfRows
from surveydb.chain.step import Outcome, Step
from surveydb.design.variance import source
from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.render import sql
from surveydb.engine.syntax import select_all
from surveydb.recipe.spec import Expr, Exprs, Positive, Spec, option

REVIEWED_AT_MOST = 2_000_000  # rows x replicates
SCALED_ADVICE = "`replicate_limits: scaled` lets a unit's limits grow with its replicate factor."
_SAME_LIMITS = "limits that are not scaled"


class Limit(Spec):
    """A limit on weights, fixed on the full sample. A plain number stands for `{value: ...}`."""

    shorthand = {"type": "number"}

    value: Positive | None = option(None, "This number.")
    mean: Positive | None = option(None, "This multiple of the mean weight.")
    median: Positive | None = option(None, "This multiple of the median weight.")
    quantile: float | None = option(None, "This quantile of the weights.", gt=0, lt=1)
    among: Expr | None = option(
        None, "Measure it on the respondents that meet this. Default: the rows of the step."
    )
    by: Exprs = option([], "Measure it within each of these groups, such as waves.")

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        return {"value": value} if isinstance(value, str | int | float) else value

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.exactly_one("value", "mean", "median", "quantile")
        self.only_for("a limit that is measured on the weights", not self.value, "among", "by")
        return self


@dataclass
class GroupLimits:
    """The limits of one group of `by`, or of all rows, and what they were measured on."""

    label: str
    low: float | None
    high: float | None
    units: int = 0
    before: float = 0.0
    expected: float = 0.0  # the total that the step is expected to give them


@dataclass(frozen=True)
class Limits:
    """An end that varies by group has a column, by "low" or "high", and its number is 1."""

    low: float | None
    high: float | None
    scaled: bool
    columns: dict[str, str] = field(default_factory=dict)
    words: str = ""

    def __str__(self) -> str:
        return self.words

    def promise(self, step: str, weight: str, scope: str) -> Promise:
        return Promise(step, weight, scope, low=self.low, high=self.high, columns=self.columns)

    def held(self, scope: str) -> OfRows:
        return OfRows("limits held", sql.chain.postconditions.limits_misfit(scope, self))

    @property
    def shown(self) -> list[list[str]]:
        return [[{"low": "min", "high": "max"}[end], c] for end, c in self.columns.items()]


class Limited(Step):
    """A step that may keep weights within limits. It defines `apply_limited`."""

    min: Limit | None = option(None, "Smallest weight.")
    max: Limit | None = option(None, "Largest weight.")
    replicate_limits: Literal["same", "scaled"] = option(
        "scaled",
        "Multiply a unit's limits by its replicate factor, or hold replicates to the `same`.",
    )

    @model_validator(mode="after")
    def _same_groups(self) -> Self:
        if self.min and self.max and self.min.by and self.max.by and self.min.by != self.max.by:
            raise ValueError("`min` and `max` need the same `by`.")
        return self

    @property
    def reads_factors(self) -> bool:
        return bool(self.min or self.max)

    @property
    def limits_by(self) -> list[str]:
        return next((limit.by for limit in (self.min, self.max) if limit and limit.by), [])

    def measured(
        self, context: Context, where: str, factors: tuple[Block, Sequence[float]] | None = None
    ) -> tuple[str | None, list[GroupLimits]]:
        """The column of each row's group, counted from 1, and their limits.

        `factors` are those expected for the levels of a block's first margin.
        """
        ends, key = (self.min, self.max), None
        if all(limit is None or limit.value for limit in ends):
            low, high = (limit.value if limit else None for limit in ends)
            return None, [GroupLimits("", low, high)]
        among = [
            context.covered(RESPONDENTS, limit.among) if limit and limit.among else where
            for limit in ends
        ]
        by = context.variables(self.limits_by)
        context.require_present(by, where)
        query = sql.chain.limits.measured_limits(
            context.units, context.state.weight, by, where, zip(ends, among, strict=True), factors
        )
        if by:
            table, key = context.work.store("limits", query), context.new_column("e")
            context.look_up(table, [group.sql for group in by], {key: "cell"}, where)
            query = select_all(table)
        groups = [
            GroupLimits(*row) for row in context.db.all(sql.chain.limits.limits_in_order(query))
        ]
        for group in groups:
            if (self.min and group.low is None) or (self.max and group.high is None):
                raise SurveyError(f"There are no weights to measure a limit on in '{group.label}'.")
        return key, groups

    def limits(self, context: Context, key: str | None, groups: list[GroupLimits]) -> Limits:
        for group in groups:
            if group.low is not None and group.high is not None and group.low > group.high:
                place = f" where {group.label}" if key else ""
                raise SurveyError(
                    f"`min` ({group.low:.6g}) is above `max` ({group.high:.6g}){place}."
                )
        numbers: list[float | None] = []
        columns, words = {}, []
        for end, said in (("low", "at least"), ("high", "at most")):
            found = sorted({getattr(group, end) for group in groups})
            numbers.append(found[0] if len(found) == 1 else 1.0)
            if len(found) > 1:
                columns[end] = context.new_column("x")
                words.append(
                    f"{said} {found[0]:,.6g} to {found[-1]:,.6g}, by {listing(self.limits_by)}"
                )
            elif found[0] is not None:
                words.append(f"{said} {found[0]:,.6g}")
        if key and columns:
            rows = [(at, group.low, group.high) for at, group in enumerate(groups, 1)]
            kinds = {"k1": "integer", "low": "double", "high": "double"}
            table = context.work.store("limits", sql.engine.relations.constants(kinds, rows))
            covered = sql.chain.cells.has_cell(key)
            context.look_up(table, [key], {c: end for end, c in columns.items()}, covered)
        scaled = self.replicate_limits == "scaled"
        return Limits(numbers[0], numbers[1], scaled, columns, " and ".join(words))

    def apply_limited(self, context: Context) -> Outcome:
        raise NotImplementedError

    def apply(self, context: Context) -> Outcome:
        """Scaled limits can leave a thin class too little room in a replicate that shrinks it.
        Unless the recipe asks for them, the same limits then serve in all replicates."""
        if context.width == 1 or self.given("replicate_limits") or not self.given("min", "max"):
            return self.apply_limited(context)
        work, mark = context.work, context.mark()
        try:
            return self.apply_limited(context)
        except SurveyError as error:
            work.notices.clear()
            context.rewind(mark)
            try:
                made = self.model_copy(update={"replicate_limits": "same"}).apply_limited(context)
            except SurveyError:
                raise error from None
            work.warning(
                "Limits that are scaled with each replicate cannot hold, so all replicates have "
                "the same. Wider limits or broader classes give better standard errors. "
                f"{error.message}"
            )
            claims = made.claims or context.state.claims
            return replace(made, claims=claims.adding(source(_SAME_LIMITS, context.place.name)))


def reviewed_limits(
    context: Context, claims: Claims, limits: Limits, layer: Layer, weight: str, scope: str
) -> Claims:
    """Warn if the limits cut the weights that replication enlarges, and so bias the variance."""
    if limits.scaled or context.width == 1:
        return claims
    chain = context.state.chain.then(layer)
    stride = 1 + context.state.units.input.rows * context.width // REVIEWED_AT_MOST
    undone = context.db.value(
        sql.chain.limits.share_undone(context.units, chain, weight, scope, limits, stride)
    )
    if not undone or undone <= 1e-6:
        return claims
    context.work.warning(
        f"The limits undo {100 * undone:.2g}% of the changes that the replicates make to the "
        f"weights, which can make standard errors wrong. {SCALED_ADVICE}"
    )
    return claims.adding(source(_SAME_LIMITS, context.place.name))
