"""Take the replicate weights that came with the data."""

from surveydb.design.model import Replicates
from surveydb.design.replicates import coefficient
from surveydb.design.roster import Roster
from surveydb.engine import limits
from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.render import sql
from surveydb.engine.tables import Column, column_range, find
from surveydb.recipe.weights import ReplicatesSpec


def supplied_names(spec: ReplicatesSpec, columns: list[Column]) -> list[str]:
    """Exactly the columns that `w1..w80` names, whatever else is called alike."""
    names = []
    for entry in spec.columns:
        names += (None if find(columns, entry) else column_range(entry, "replicates")) or [entry]
    limits.enforce("replicates", len(names))
    if absent := [name for name in names if not find(columns, name)]:
        raise SurveyError(
            f"The replicate columns {listing(spec.columns)} have a gap: there is no "
            f"{listing(absent)}."
        )
    if len(set(names)) < max(len(names), 2):
        raise SurveyError("`columns` must name two or more columns, each once.")
    if len(spec.scale) not in (0, 1, len(names)):
        raise SurveyError(f"`scale` has {len(spec.scale)} numbers for {len(names)} replicates.")
    return names


def take_replicates(roster: Roster, spec: ReplicatesSpec) -> None:
    names = supplied_names(spec, roster.columns)
    numbers = {f"_r{at}": roster.scope.number(name).sql for at, name in enumerate(names, 1)}
    roster.extend(sql.engine.relations.with_columns(roster.units, numbers))
    roster.kept += numbers
    roster.derived = numbers
    scale = spec.scale or [coefficient(spec, len(names))]
    replicates = roster.replicates = Replicates(
        spec.method, "supplied", "", scale * (len(names) // len(scale)), factors=spec.factors
    )
    replicates.corrected = bool(spec.scale) and spec.method in ("jk1", "jkn")
    replicates.df, replicates.fixed_df = spec.df or replicates.most_df, True
