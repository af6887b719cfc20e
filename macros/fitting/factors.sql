{# The factors that raking or calibration gave to the units of the full sample. #}

{% from "chain/terms.sql" import with_terms %}

{# out: the least and the greatest factor, and how many weights are negative #}
{% macro factor_range(units, scope, before, after) %}
select min({{ after }} / nullif({{ before }}, 0)), max({{ after }} / nullif({{ before }}, 0)),
    count(*) filter ({{ after }} < 0)
from {{ units }} where {{ scope }} <> 0 and {{ before }} > 0
{% endmacro %}

{# The factor that falls furthest below what a unit's levels lead one to expect, if below the share
   `dropped` of that. With r = weight after / weight before, of each of its levels and its group,
   expected is the least of

       r(level 1), r(level 2), ...                  as if the margins were the same
       r(group) x product of r(level) / r(group)    as if they were unrelated

   out: factor, expected; at most one row #}
{% macro most_dropped(units, scope, before, after, blocks, groups, dropped) %}
{% set terms = blocks | map(attribute="columns") | sum(start=[]) %}
{% set levels = numbered("level_", terms | length) %}
with cells as (
    select {{ blocks | map(attribute="key") | listed }}
        {{ groups | as_numbered("group_") | listed }}
        sum({{ before }}) as before, sum({{ after }}) as after,
        min({{ after }} / nullif({{ before }}, 0)) as factor
    from {{ units }}
    where {{ scope }} <> 0 and {{ before }} > 0
    group by all
),
ratios as (
    select factor, {{ ratio_within(numbered("group_", groups | length)) }} as overall,
        {% for term, level in zip(terms, levels) %}
        {{ ratio_within([term]) }} as {{ level }},
        {% endfor %}
    from ({{ with_terms("cells", blocks) | indent }})
)
select factor,
    least({{ levels | listed }}
        overall{% for level in levels %} * {{ level }} / nullif(overall, 0){% endfor %}) as expected
from ratios
where expected > 0 and factor < {{ dropped | literal }} * expected
order by factor / expected, expected limit 1
{% endmacro %}

{% macro ratio_within(keys) %}
sum(after) over (partition by {{ keys | listed }} true)
    / sum(before) over (partition by {{ keys | listed }} true)
{% endmacro %}
