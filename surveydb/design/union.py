"""The designs and replicates of independent samples, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass

from surveydb.design.model import Design, Replicates
from surveydb.engine import limits
from surveydb.engine.columns import START_CARRIED, start_loading
from surveydb.engine.errors import SurveyError, count, listing
from surveydb.engine.render import sql
from surveydb.recipe.weights import ReplicatesSpec
from surveydb.store.work import Work


@dataclass
class Shift:
    """What a part's variance strata and units have added to their numbers."""

    groups: int
    units: int


def joined_design(work: Work, parts: Mapping[str, Design]) -> tuple[Design, dict[str, Shift]]:
    designs = list(parts.values())
    design = Design(
        work.node or 0,
        strata=sum(own.strata for own in designs),
        psus=sum(own.psus for own in designs),
        pending=sum(own.pending for own in designs),
        largest_fraction=max(own.largest_fraction for own in designs),
        census=all(own.census for own in designs),
        single_psu=next((own.single_psu for own in designs if own.single_psu != "fail"), "fail"),
        loadings={level: start_loading(level) for own in designs for level in own.loadings},
        carried=START_CARRIED if any(own.carried for own in designs) else None,
        drawn=True,
        mixed=any(own.mixed for own in designs),
        nested=all(own.nested for own in designs),
        open=any(own.open for own in designs),
        nameless=True,
        shared=any(own.shared for own in designs),
    )
    shifts: dict[str, Shift] = {}
    for title, own in parts.items():
        if not own.last_group:
            raise SurveyError(f"Release 0.1 made '{title}'. Run the project again, whole.")
        if twin := next((other for other in shifts if parts[other].roots & own.roots), None):
            raise SurveyError(
                f"'{twin}' and '{title}' come from one sample, so they are not independent. Weight "
                "their units together, with `from: [..., ...]` and their `parent`."
            )
        shifts[title] = Shift(design.last_group, design.last_unit)
        design.last_group += own.last_group
        design.last_unit += own.last_unit
        design.parts += sorted(own.roots)
        design.problem = design.problem or _problem(work, title, own)
    for level in range(max(len(own.groups) for own in designs)):
        tables = [
            sql.design.union.shifted_strata(own.groups[level], shifts[title].groups)
            for title, own in parts.items()
            if level < len(own.groups)
        ]
        design.groups.append(work.store("variance strata", sql.engine.relations.stacked(tables)))
    return design, shifts


def _problem(work: Work, title: str, design: Design) -> str | None:
    if design.problem:
        return f"In '{title}': {design.problem}"
    if design.spread:
        return f"The units of '{title}' have links from several PSUs, so a stack needs replicates."
    if design.single_psu == "centre" and work.db.value(
        sql.engine.relations.any_row(design.groups[0], "centred")
    ):
        return f"A stack cannot centre the strata of one PSU in '{title}'. Use `merge` there."
    return None


def joined_replicates(
    work: Work, parts: Mapping[str, Replicates], df: Mapping[str, int], spec: ReplicatesSpec | None
) -> tuple[Replicates, dict[str, dict[int, tuple[int, float]]]]:
    """Deal the parts' replicates in turn to the stack's. `df` are theirs.

    Also, for each part, by the replicates in which it moves: which of its own it takes there, and
    what its move is multiplied by so that it counts as much as it did.
    """
    if lacking := [title for title, own in parts.items() if not own.count]:
        if spec:
            raise SurveyError(
                f"Give `replicates` to every part first: {listing(lacking)} has none."
            )
        if len(lacking) < len(parts):
            work.warning(f"The stack is linearised, because {listing(lacking)} has no replicates.")
        return Replicates(), {title: {} for title in parts}
    total = sum(own.count for own in parts.values())
    number = min((spec and spec.count) or total, total)
    largest = max(parts, key=lambda title: parts[title].count)
    if number < parts[largest].count:
        raise SurveyError(
            f"'{largest}' alone has {parts[largest].count} replicates. Raise `count`, or give it "
            "fewer."
        )
    if spec and spec.count and number < spec.count:
        work.notice(f"The parts give only {count(number, 'replicate')}, not {spec.count}.")
    limits.enforce("replicates", number, "Combine them with `replicates: {count: ...}`.")
    dealt = [
        (title, *pair) for title, own in parts.items() for pair in enumerate(own.coefficients, 1)
    ]
    coefficients = [max(c for *_, c in dealt[at::number]) for at in range(number)]
    moves: dict[str, dict[int, tuple[int, float]]] = {title: {} for title in parts}
    for at, (title, own, c) in enumerate(dealt):
        most = coefficients[at % number]
        moves[title][at % number + 1] = own, (c / most) ** 0.5 if most else 1.0
    paired = set(coefficients) == {1.0} and all(own.method == "jk2" for own in parts.values())
    joined = Replicates("jk2" if paired else "other", "supplied", "", coefficients, fixed_df=True)
    joined.df = (spec and spec.df) or min(sum(df.values()), joined.most_df)
    joined.corrected = any(own.has_correction for own in parts.values())
    numbers: list[int] = []
    for title, part in parts.items():
        first = len(joined.part_df)
        numbers += [first + n for n in (part.parts if part.part_df else [1] * part.count)]
        joined.part_df += part.part_df or [df[title]]
    joined.parts = numbers if len(numbers) == number else []
    if spec and spec.df:  # the recipe's own figure holds for every part
        joined.part_df = [spec.df] * len(joined.part_df)
    return joined, moves
