{# The covariance of two weights whose designs share sampling units. #}

{% from "design/strata.sql" import variance_strata %}
{% from "engine/values.sql" import id_text, plain_name %}

{# Each sampling unit's name, at every level. Names, unlike numbers, mean the same in two surveys.
   `root` and `ids` are the rows of the weight that formed the design, for where those are the PSUs.
   With `bare`, a PSU's name leaves out its stratum. #}
{% macro unit_names(design, root, ids, bare) %}
with listed as (
    {% for table in design.names %}
    select stage, "group", unit, name from {{ table }}
    {{ "union all" if not (loop.last and design.drawn) }}
    {% endfor %}
    {% if design.units and not design.drawn %}
    select 1 as stage, stratum as "group", unit,
        {{ "own" if bare and design.last_group else "label" }} as name
    from {{ design.units }}
    {% elif not design.drawn %}
    select 1 as stage, _g1 as "group", _u1 as unit, {{ id_text(ids) }} as name from {{ root }}
    {% endif %}
),
plain as (
    select *, {{ plain_name("ltrim(name, '/')") }} as plain from listed
)
select stage, "group", unit,
    if(count(*) over (partition by plain) > 1, ltrim(name, '/'), plain) as name
from plain
{% endmacro %}

{# How many names two designs share, and whether they put those PSUs in strata that differ.
   None count if a design has one of them twice. #}
{% macro shared_units(first, second) %}
select if(count(*) = count(distinct name), count(*), 0),
    count(distinct (one."group", other."group"))
        > least(count(distinct one."group"), count(distinct other."group"))
from ({{ first }}) as one join ({{ second }}) as other using (name)
{% endmacro %}

{# Each unit's scaled deviation from its stratum's mean, for one statistic. The variance is the sum
   of their squares. #}
{% macro unit_deviations(totals, names, design) %}
with totals as materialized (
    {{ totals | indent }}
),
means as (
    select stage, "group", sum(z / size) as mean from totals group by all
)
select name, sqrt(groups.coefficient) * (coalesce(z, 0) - coalesce(mean, 0)) as deviation
from ({{ names }}) as names
join ({{ variance_strata(design) }}) as groups using (stage, "group")
left join means using (stage, "group")
left join totals on names.stage = totals.stage and names."group" = totals."group"
    and if(centred, 0, names.unit) = totals.unit
union all
{# Two weights share a stage of nonresponse, or a source of error, if it has the same number. #}
select concat_ws(chr(31), stage, unit), z from totals where stage <= 0
{% endmacro %}

{% macro shared_covariance(first, second) %}
select coalesce(sum(one.deviation * other.deviation), 0)
from ({{ first }}) as one join ({{ second }}) as other using (name)
{% endmacro %}
