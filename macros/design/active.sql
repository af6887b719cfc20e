{% from "engine/random.sql" import uniform %}

{# The variance units that replicates perturb: those of strata with sampling variance.

   `rank` orders the units of a stratum, at random if there is a seed. `start` counts the replicates
   that the strata before it take. Strata of one `apart` group follow each other, so that they fall
   in different replicates when strata are combined. #}
{% macro active_units(units, groups, taken, seed=none) %}
with active as (
    select stratum, any_value(size) as size, any_value(inflation) as inflation, min(apart) as apart,
        min(apart) <> max(last_apart) as mixed
    from {{ units }}
    join (select "group" as stratum, inflation from {{ groups }}) using (stratum)
    where size > 1 and fraction < 1
    group by stratum
),
numbered as (
    select stratum, inflation, apart, mixed, {{ taken }} as taken,
        (sum(taken) over (order by apart, stratum) - taken)::bigint as start
    from active
)
select unit, stratum, size, fraction, label, stratum_label, inflation, numbered.apart, mixed, taken, start,
    {% if seed is none %}position{% else %}row_number() over (partition by stratum order by {{ uniform(seed, "replicates", "label") }}, unit){% endif %} as rank
from {{ units }}
join numbered using (stratum)
{% endmacro %}

{% macro active_summary(active) %}
select count(*), coalesce(sum(taken), 0)::bigint, coalesce(sum(size - 1), 0)::bigint, any_value(inflation),
    max(size), arg_max(stratum_label, (size, -stratum)), min(stratum_label) filter (mixed), max(fraction)
from {{ active }} where rank = 1
{% endmacro %}

{% macro fullest_group(active, by_group) %}
select {{ "apart" if by_group else "any_value(stratum_label)" }}, sum(taken)::bigint as needed
from {{ active }} where rank = 1
group by {{ "apart" if by_group else "stratum" }}
order by needed desc, 1 limit 1
{% endmacro %}

{# Every variance unit, and unit 0 for rows that no replicate touches, with its list of factors.
   in: a query of (unit, factors) for the active units, without the full sample's 1 #}
{% macro factor_lists(units, query, count) %}
select unit, [1e0] || coalesce(factors, list_resize([1e0], {{ count }}, 1e0)) as factors
from (select unit from {{ units }} union all select 0)
left join (
    {{ query | indent }}
) using (unit)
{% endmacro %}
