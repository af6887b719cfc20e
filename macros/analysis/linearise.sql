{# Taylor linearisation.

   scores: _row, the row's `place` in the design, stat, and z, its weight x its influence
   terms:  _row, its place, and its part in each calibration term: `into` the regression, and `out`
           of its score #}

{% from "chain/terms.sql" import with_terms %}
{% from "design/strata.sql" import variance_strata %}

{% macro regression_weight(before, after, value) %}
coalesce({{ before }} / nullif({{ after }}, 0), 0) * {{ value }}
{% endmacro %}

{# The scores' totals by place. #}
{% macro score_totals(scores, place) %}
select {{ place | listed }} stat, sum(z) as z
from (
    {{ scores | indent }}
)
where _u1 <> 0{{ " or _u0_1 <> 0" if "_u0_1" in place }}
group by all
{% endmacro %}

{% macro calibration_terms(units, place, calibrations) %}
{% set entries = calibrations.entries %}
select * from (
    select _row, {{ place | listed }}
        unnest([{{ entries | map(attribute=0) | join(", ") }}]) as term,
        unnest([{{ entries | map(attribute=1) | join(", ") }}]) as "into",
        unnest([{{ entries | map(attribute=2) | join(", ") }}]) as "out"
    from ({{ with_terms(units, calibrations.blocks) | indent(8) }})
)
where term <> 0 and "out" <> 0
{% endmacro %}

{#: After calibration, the totals of the scores' residuals:
        z - weight x x'B,    B = projection x sum of (weight before / weight) x x z
    A source of error in the controls is a unit of the stratum -1, with z = its move x B. #}
{% macro residual_totals(scores, units, place, calibrations, projection) %}
with scores as materialized (
    {{ scores | indent }}
),
terms as materialized (
    {{ calibration_terms(units, place, calibrations) | indent }}
),
moments as (
    select stat, term, sum("into" * z) as moment from terms join scores using (_row) group by all
),
regression as (
    select stat, projection.term, sum(value * moment) as slope
    from {{ projection }} as projection
    join moments on source_term = moments.term
    group by all
),
parts as (
    select {{ place | listed }} stat, z from scores
    union all
    select {{ place | listed }} stat, -x * slope
    from (select {{ place | listed }} term, sum("out") as x from terms group by all)
    join regression using (term)
    {% for errors, offset in calibrations.errors %}
    union all
    select {% for column in place %}{{ {"_g1": -1, "_u1": "source"}.get(column, 0) }}, {% endfor +%}
        stat, move * slope
    from {{ errors }} as errors join regression on errors.term + {{ offset }} = regression.term
    {% endfor %}
)
{{ score_totals("from parts", place) }}
{% endmacro %}

{#: A row that got its weight over links from several places gives each its part of the total. #}
{% macro spread_totals(by_place, design) %}
{% set place = design.place | reject("eq", "_u0_1") | list %}
select
    {% for column in place %}
    coalesce(spread.{{ column }}, own.{{ column }}) as {{ column }},
    {% endfor %}
    stat, sum(z * coalesce(part, 1)) as z
from (
    {{ by_place | indent }}
) as own
left join {{ design.spread }} as spread using (_u0_1)
where coalesce(spread._u1, own._u1) <> 0
group by all
{% endmacro %}

{# From `by_place` to a total for each unit of each stage. out: stage, "group", unit, stat, z #}
{% macro stage_totals(design) %}
{% if design.groups | length == 1 and not design.loadings %}
select 1 as stage, _g1 as "group", _u1 as unit, stat, z from by_place
{% else %}
{% for stage in range(1, design.groups | length + 1) %}
select {{ stage }} as stage, _g{{ stage }} as "group", _u{{ stage }} as unit, stat,
    sum({{ design.loading(stage) }} * z) as z
from by_place group by all
{{ "union all" if not loop.last }}
{% endfor %}
{% endif %}
{% endmacro %}

{# Those totals, each with its stratum's coefficient and size. A stratum of one PSU that is to be
   centred is measured from the mean of all PSUs. #}
{% macro unit_totals(by_place, design, with_errors) %}
with by_place as materialized (
    {{ by_place | indent }}
),
totals as (
    {{ stage_totals(design) | indent }}
),
groups as ({{ variance_strata(design) | indent }})
select stage, "group", unit, stat, z, coefficient, size::double as size
from totals join groups using (stage, "group")
where not centred
{% if with_errors %}
union all
select 0, _g1, _u1, stat, z, 1, 'inf'::double from by_place where _g1 = -1
{% endif %}
{% if design.single_psu == "centre" %}
union all
select stage, "group", 0, stat, coalesce(z, 0) - mean, coefficient, 'inf'::double
from groups
cross join (
    select stat, sum(z) / {{ design.psus }} as mean from by_place where _g1 <> -1 group by stat
)
left join totals using (stage, "group", stat)
where centred
{% endif %}
{% endmacro %}

{#: variance = sum over strata of coefficient x sum over their units of (z - the stratum's mean z)^2
    Units outside the domain have no row here, and count as zeros. #}
{% macro linearised_variance(totals) %}
select stat, sum(coefficient * present * (spread + mean ** 2 * (1 - present / size))) as variance,
    0 as dropped
from (
    select stat, coefficient, size, count(*) as present, avg(z) as mean, var_pop(z) as spread
    from (
        {{ totals | indent(8) }}
    )
    group by stage, "group", stat, coefficient, size
)
group by stat
{% endmacro %}

{# The same for every pair of statistics. out: stat, stat, covariance #}
{% macro linearised_covariance(totals) %}
with units as materialized (
    {{ totals | indent }}
),
strata as materialized (
    select stage, "group", stat, coefficient / size as scale, sum(z) as z from units group by all
)
select a, b, sum(product)
from (
    select one.stat as a, other.stat as b, one.coefficient * one.z * other.z as product
    from units as one join units as other using (stage, "group", unit)
    union all
    select one.stat, other.stat, -one.scale * one.z * other.z
    from strata as one join strata as other using (stage, "group")
)
group by all
{% endmacro %}

{% macro as_statistic(query, stat) %}
select * replace ({{ stat }} as stat) from ({{ query }})
{% endmacro %}
