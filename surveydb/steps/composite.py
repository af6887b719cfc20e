"""`composite`: combine overlapping samples."""

from surveydb.chain.carrying import covered_by, rescale_respondents
from surveydb.chain.classes import classify, members, record_classes
from surveydb.chain.context import Context
from surveydb.engine.errors import SurveyError, listing
from surveydb.engine.levels import match_levels
from surveydb.engine.render import sql, subquery
from surveydb.recipe.steps import Clustering, Composite

MOST_SAMPLES = 1000


def composite(context: Context, spec: Composite) -> None:
    db, state = context.db, context.state
    where = covered_by(context, "respondents", spec.where)
    rescale_respondents(context, spec.where)
    *by, sample = context.variables([*spec.by, spec.sample])
    classes = classify(context, [*by, sample], where)
    members(context, classes)
    covered = subquery.engine.relations.rows_where(context.units, where)
    samples = [
        code for code, _ in db.all(sql.engine.relations.code_counts(covered, sample, MOST_SAMPLES))
    ]
    named = [*spec.factors, *filter(None, [spec.reference])]
    matched = match_levels(named, samples, sample.column)
    shares = {matched[name]: share for name, share in spec.factors.items() if name in matched}
    if len(matched) < len(set(named)) or (spec.factors and len(shares) < len(samples)):
        raise SurveyError(
            f"The samples in '{spec.sample}' are {listing(samples)}, but the step names "
            f"{listing(named)}."
        )

    levels = [_level(context, level, where) for level in spec.clusters]
    reference = matched.get(spec.reference or "")
    query = sql.steps.composite.composite_factors(
        context.units,
        classes.key,
        state.weight,
        classes.dictionary,
        len(by),
        sample,
        spec.method,
        shares,
        levels,
        reference,
    )
    factors = db.temporary("composite_factors", query)
    record_classes(
        context,
        sql.steps.composite.composite_record(
            context.units, classes.key, state.weight, classes.dictionary, factors
        ),
    )
    context.multiply(
        context.factors(sql.steps.composite.in_every_replicate(factors, context.width), classes.key)
    )
    state.promises = []  # each sample met the totals alone; what counts is that they do together
    how = {
        "fixed": "fixed factors",
        "size": "their sample sizes",
        "effective": "their effective sample sizes",
    }[spec.method]
    state.description = f"The samples {listing(samples)} are combined by {how}" + (
        f", within {listing(spec.by)}." if by else "."
    )


def _level(context: Context, level: Clustering, where: str) -> dict[str, object]:
    unit = context.variables(level.unit)
    context.require_present(unit, where)
    described: dict[str, object] = {"unit": [key.sql for key in unit], "icc": level.icc}
    for name in ("multiplier", "between_variance", "count"):
        number = context.number(text) if (text := getattr(level, name)) else None
        if number:
            context.require_range(number, "a number of 0 or more", where, 0)
        described[name] = number and number.sql
    return described
