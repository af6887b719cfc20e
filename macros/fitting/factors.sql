{# The factors that raking or calibration gave to the units of the full sample. #}

{% from "chain/terms.sql" import with_terms %}
{% from "engine/old.sql" import numbered_columns %}

{% macro factor_range(units, scope, before, after) %}
select min({{ after }} / nullif({{ before }}, 0)), max({{ after }} / nullif({{ before }}, 0)), count(*) filter ({{ after }} < 0)
from {{ units }} where {{ scope }} <> 0 and {{ before }} > 0
{% endmacro %}

{# The factor that falls furthest below what a unit's levels lead one to expect, if below the share
   `dropped` of that. With r = weight after / weight before, of each of its levels and of its group:

       expected = the least of  r(level 1), r(level 2), ...           as if margins were the same
                  and           r(group) x product of r(level) / r(group)   as if they were unrelated

   out: factor, expected; at most one row #}
{% macro most_dropped(units, scope, before, after, blocks, groups, dropped) %}
{% set levels = namespace(count=0) %}
with cells as (
    select {% for block in blocks %}{{ block.key }}, {% endfor %}{% for group in groups %}{{ group }} as group_{{ loop.index }}, {% endfor %}

        sum({{ before }}) as before, sum({{ after }}) as after, min({{ after }} / nullif({{ before }}, 0)) as factor
    from {{ units }}
    where {{ scope }} <> 0 and {{ before }} > 0
    group by all
),
ratios as (
    select factor,
    {% for block in blocks %}
    {% for t in range(1, block.width + 1) %}
        {% set levels.count = levels.count + 1 %}
        {{ ratio_within(block.key ~ "_t" ~ t) }} as level_{{ levels.count }},
    {% endfor %}
    {% endfor %}
        {{ ratio_within(numbered_columns("group_", groups | length) ~ " true") }} as overall
    from ({{ with_terms("cells", blocks) | indent }})
)
select factor,
    least({{ numbered_columns("level_", levels.count) }} overall{% for m in range(1, levels.count + 1) %} * level_{{ m }} / nullif(overall, 0){% endfor %}) as expected
from ratios
where expected > 0 and factor < {{ dropped | literal }} * expected
order by factor / expected, expected limit 1
{% endmacro %}

{% macro ratio_within(keys) %}
sum(after) over (partition by {{ keys }}) / sum(before) over (partition by {{ keys }})
{% endmacro %}
