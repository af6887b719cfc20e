{# Taylor linearisation.

   in: scores (_row, _g1, _u1, ..., stat, z), where z is a row's weight x its influence on a statistic #}

{% from "chain/terms.sql" import with_terms %}
{% from "design/strata.sql" import variance_strata %}

{% macro stage_list(design) %}
[{% for _ in design.groups %}{'stage': {{ loop.index }}, 'group': _g{{ loop.index }}::bigint, 'unit': _u{{ loop.index }}::bigint}{{ ", " if not loop.last }}{% endfor %}]
{% endmacro %}

{# A row's part in each calibration term: `into` the regression, and `out` of its score. #}
{% macro term_list(entries) %}
[{% for term, into, out in entries %}{'term': {{ term }}, 'into': {{ into }}, 'out': {{ out }}}{{ ", " if not loop.last }}{% endfor %}]::struct(term integer, "into" double, "out" double)[]
{% endmacro %}

{% macro regression_weight(before, after, value) %}
coalesce({{ before }} / nullif({{ after }}, 0), 0) * {{ value }}
{% endmacro %}

{% macro square_matrix(matrix) %}
select (replicate + 1)::integer as term, term::integer as source_term, value from ({{ matrix }}) where value <> 0
{% endmacro %}

{# The scores' totals by unit at each stage. After calibration they are totals of residuals:

       z - weight x x'B,    B = projection x sum of (weight before / weight) x x z

   A stratum of one PSU that is to be centred is measured from the mean of all PSUs.
   out: stage, "group", unit, stat, z, and the group's coefficient and size #}
{% macro unit_totals(scores, design, units, blocks, entries, projection) %}
{% set stages = design.columns | reject("eq", "_pending") | join(", ") %}
with scores as materialized (
    {{ scores | indent }}
),
{% if entries %}
terms as materialized (
    select * from (
        select _row, {{ stages }},
            unnest([{{ entries | map(attribute=0) | join(", ") }}]) as term,
            unnest([{{ entries | map(attribute=1) | join(", ") }}]) as "into",
            unnest([{{ entries | map(attribute=2) | join(", ") }}]) as "out"
        from ({{ with_terms(units, blocks) | indent(8) }})
    )
    where term <> 0 and "out" <> 0
),
regression as (
    select stat, projection.term, sum(value * moment) as slope
    from {{ projection }} as projection
    join (select stat, term, sum("into" * z) as moment from terms join scores using (_row) group by all) as moments
        on source_term = moments.term
    group by all
),
{% endif %}
residuals as materialized (
    select {{ stages }}, stat, sum(z) as z
    from (
        select {{ stages }}, stat, z from scores
        {% if entries %}
        union all
        select {{ stages }}, stat, -x * slope
        from (select {{ stages }}, term, sum("out") as x from terms group by all)
        join regression using (term)
        {% endif %}
    )
    where _u1 <> 0
    group by all
),
totals as (
    {% for _ in design.groups %}
    {{ "union all " if not loop.first }}select {{ loop.index }} as stage, _g{{ loop.index }} as "group", _u{{ loop.index }} as unit, stat,
        {% if design.groups | length == 1 and not design.loadings %}
        z from residuals
        {% else %}
        sum({{ design.loading(loop.index) }} * z) as z from residuals group by all
        {% endif %}
    {% endfor %}
),
groups as ({{ variance_strata(design) }})
select stage, "group", unit, stat, z, coefficient, size::double as size
from totals join groups using (stage, "group")
where not centred
{% if design.single_psu == "centre" %}
union all
select stage, "group", 0, stat, coalesce(z, 0) - mean, coefficient, 'inf'::double
from groups
cross join (select stat, sum(z) / {{ design.psus }} as mean from residuals group by stat)
left join totals using (stage, "group", stat)
where centred
{% endif %}
{% endmacro %}

{#  variance = sum over strata of coefficient x sum over their units of (z - the stratum's mean z)^2

    Units outside the domain have no row here, and count as zeros. out: stat, variance, dropped #}
{% macro linearised_variance(totals) %}
select stat, sum(coefficient * present * (spread + mean ** 2 * (1 - present / size))) as variance, 0 as dropped
from (
    select stat, coefficient, size, count(*) as present, avg(z) as mean, var_pop(z) as spread
    from ({{ totals }})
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
