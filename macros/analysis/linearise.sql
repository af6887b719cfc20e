{# Taylor linearisation. For the steps whose factors depend on the sample, see adjustments.sql.

   scores: _row, the row's `place` in the design, stat, and z, its weight x its influence #}

{% from "analysis/parts.sql" import summed_variances, with_part %}
{% from "design/strata.sql" import variance_strata %}

{# The scores' totals by place. #}
{% macro score_totals(scores, place) %}
select {{ place | listed }} stat, sum(z) as z
from (
    {{ scores | indent }}
)
where _u1 <> 0{{ " or _u0_1 <> 0" if "_u0_1" in place }}
group by all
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

{# The scores' total for each unit of each stage. out: stage, "group", unit, stat, z #}
{% macro totals_by_unit(scores, design) %}
{% set by_place = score_totals(scores, design.place) %}
with by_place as (
    {{ (spread_totals(by_place, design) if design.spread else by_place) | indent }}
)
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

{# Those totals, each with its stratum's coefficient and size. The units of nonresponse and of the
   controls' errors, if there are `further` ones, vary independently. A stratum of one PSU that is
   to be centred is measured from the mean of all PSUs. #}
{% macro unit_totals(totals, design, further) %}
with totals as materialized (
    {{ totals | indent }}
),
groups as ({{ variance_strata(design) | indent }})
select stage, "group", unit, stat, z, coefficient, size::double as size
from totals join groups using (stage, "group")
where not centred
{% if further %}
union all
select stage, "group", unit, stat, z, 1, 'inf'::double from totals where stage <= 0
{% endif %}
{% if design.single_psu == "centre" %}
union all
select stage, "group", 0, stat, coalesce(z, 0) - mean, coefficient, 'inf'::double
from groups
cross join (
    select stat, sum(z) / {{ design.psus }} as mean from totals where stage = 1 group by stat
)
left join totals using (stage, "group", stat)
where centred
{% endif %}
{% endmacro %}

{#: variance = sum over strata of coefficient x sum over their units of (z - the stratum's mean z)^2
    Units outside the domain have no row here, and count as zeros. #}
{% macro linearised_variance(totals, parts) %}
{% set by_stratum %}
select stage, "group", stat, 0 as dropped,
    coefficient * count(*) * (var_pop(z) + avg(z) ** 2 * (1 - count(*) / size)) as variance
from (
    {{ totals | indent }}
)
group by stage, "group", stat, coefficient, size
{% endset %}
{{ summed_variances(with_part(by_stratum, parts), parts) }}
{% endmacro %}

{# The same for every pair of statistics. out: part, stat, stat, covariance #}
{% macro linearised_covariance(totals, parts) %}
with units as materialized (
    {{ with_part(totals, parts) | indent }}
),
strata as materialized (
    select stage, "group", part, stat, coefficient / size as scale, sum(z) as z
    from units group by all
)
select part, a, b, sum(product)
from (
    select one.part, one.stat as a, other.stat as b, one.coefficient * one.z * other.z as product
    from units as one join units as other using (stage, "group", unit)
    union all
    select one.part, one.stat, other.stat, -one.scale * one.z * other.z
    from strata as one join strata as other using (stage, "group")
)
group by all
{% endmacro %}

{% macro as_statistic(query, stat) %}
select * replace ({{ stat }} as stat) from ({{ query }})
{% endmacro %}
