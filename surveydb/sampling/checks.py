"""Report everything that is wrong with a frame at once."""

from collections.abc import Sequence

from surveydb.database import Database
from surveydb.errors import SurveyError, count, listing
from surveydb.render import sql
from surveydb.tables import Column
from surveydb.weighting.joins import duplicate_ids


def review_frame(
    db: Database,
    relation: str,
    ids: Sequence[Column],
    title: str,
    conditions: dict[str, str],
    *,
    unique: bool = True,
) -> None:
    """`conditions` maps the description of a fault to the condition for rows that have it."""
    number, rows = db.one(sql.missing_ids(relation, ids))
    faults = (
        [f"{count(number, 'row')} without an id, for example row {listing(rows)}"] if number else []
    )
    number, examples = duplicate_ids(db, relation, ids) if unique else (0, [])
    if number:
        faults.append(f"{count(number, 'duplicate id')}, for example {listing(examples)}")
    for fault, condition in conditions.items():
        number, examples = db.one(sql.offenders(relation, ids, condition))
        if number:
            faults.append(f"{count(number, 'unit')} {fault}, for example {listing(examples)}")
    if faults:
        raise SurveyError(
            f"The frame '{title}' has {'; '.join(faults)}. Mend it, or leave such rows out with "
            "`where`."
        )
