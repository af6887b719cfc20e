{# The generalised weight share method (Lavallée 2007). A unit can be reached over links from
   several units of the parent's population, sampled or not:

       weight = sum over its sampled links of (the parent's weight x strength) / total

   `total` is the strength of all its links. Each replicate's weight is the same sum. #}

{% from "engine/ids.sql" import same_id %}
{% from "engine/values.sql" import id_text %}

{# Each link with the rows at its two ends, if it has them. out: _unit, _parent, strength, ... #}
{% macro matched_links(links, strength, own, to_own, parents, to_parents, gives) %}
select units._e0 as strength, units._e3 as _unit, other._row as _parent,
    coalesce(other._e1, false) as gives, other._e2 as name
from (
    select units.*, other._row as _e3
    from (select *, ({{ strength }})::double as _e0 from {{ links }}) as units
    left join {{ own }} as other on {{ same_id(to_own) }}
) as units
left join (
    select *, {{ gives }} as _e1, {{ id_text(to_parents | map(attribute=1) | list) }} as _e2
    from {{ parents }}
) as other on {{ same_id(to_parents) }}
{% endmacro %}

{# out: links to a row, those from a sampled unit, links to no row, and the share of the linked
   weight that is lost with them #}
{% macro link_facts(matched, parents, weight) %}
select count(*) filter (_unit is not null), count(_parent) filter (_unit is not null),
    count(*) filter (_unit is null),
    coalesce(sum(abs({{ weight }})) filter (gives and strength > 0 and _unit is null)
        / nullif(sum(abs({{ weight }})) filter (gives and strength > 0), 0), 0)
from {{ matched }} as links
left join (select _row, {{ weight }} from {{ parents }}) as parents on links._parent = parents._row
{% endmacro %}

{# Each unit's stated `total`, if any, and the strength of its listed links. #}
{% macro link_totals(own, matched, total) %}
select own.*, coalesce(links.listed, 0) as _e2, coalesce(own._e0, _e2) as _e1
from (select *, ({{ total or "null" }})::double as _e0 from {{ own }}) as own
left join (select _unit, sum(strength) as listed from {{ matched }} group by _unit) as links
    on own._row = links._unit
{% endmacro %}

{% macro is_short_total() %}
_e2 > 0 and not coalesce(isfinite(_e0) and _e0 >= _e2 * (1 - 1e-9), false)
{% endmacro %}

{#: The part of its parent's weight that each sampled link brings: strength / total. #}
{% macro link_parts(matched, totals) %}
select links._unit as _shared, links._parent, links.name, links.strength / totals._e1 as part
from {{ matched }} as links join {{ totals }} as totals on links._unit = totals._row
where links.gives and links.strength > 0
{% endmacro %}

{#: Each unit's weight, in the full sample and in each replicate. Its main parent gives it most. #}
{% macro shared_weights(parents, links, weight, count, factors) %}
{# `parents` have the columns rep_1, rep_2, ... If they have their replicate factors too, a unit
   gets the mean of those, as the columns `factors`. #}
select _shared, arg_max(links._parent, (abs({{ weight }} * part), -links._parent)) as _parent,
    sum({{ weight }} * part) as {{ START_WEIGHT }},
    {% if count %}
    sum({{ weight }} * part) as _r0,
    {% endif %}
    {% for replicate in range(1, count + 1) %}
    sum(rep_{{ replicate }} * part) as _r{{ replicate }},
    {% endfor %}
    {% for column in factors[1:] %}
    sum({{ weight }} * part * factor_{{ loop.index }}) / nullif(sum({{ weight }} * part), 0)
        as {{ column }},
    {% endfor %}
from (
    {{ parents | indent }}
) as parents
join {{ links }} as links on parents._row = links._parent
group by _shared
{% endmacro %}

{#: For a unit whose parents lie in several places of the design, the part of its weight that comes
    from each. A parent may have several itself. `_u0_1` numbers such units. #}
{% macro places_of_units(parents, links, weight, design) %}
{% set place = design.place | reject("eq", "_u0_1") | list %}
select _u0_1, {{ place | listed }} amount / sum(amount) over own as part
from (
    select _shared + 1 as _u0_1,
        {% for column in place %}
        {% if design.spread %}
        coalesce(spread.{{ column }}, parents.{{ column }}) as {{ column }},
        {% else %}
        parents.{{ column }},
        {% endif %}
        {% endfor %}
        sum({{ weight }} * links.part{{ " * coalesce(spread.part, 1)" if design.spread }}) as amount
    from (select _row, {{ design.place | listed }} {{ weight }} from {{ parents }}) as parents
    join {{ links }} as links on parents._row = links._parent
    {% if design.spread %}
    left join {{ design.spread }} as spread on parents._u0_1 = spread._u0_1
    {% endif %}
    group by all
)
window own as (partition by _u0_1)
qualify count(*) over own > 1 and sum(amount) over own <> 0
{% endmacro %}

{# The units with their weights and their main parent's place. One without links has 0 in all. #}
{% macro with_shared_weights(own, weights, count, factors, parents, inherited, spread) %}
{% set replicates = numbered("_r", count) %}
select own.*, own._row as {{ LINKED_ROW }}, weights._parent,
    {% for column in [START_WEIGHT] + ["_r0"] * (count > 0) + replicates %}
    coalesce(weights.{{ column }}, 0) as {{ column }},
    {% endfor %}
    {% for column in factors %}
    {% if loop.first %}1e0{% else %}coalesce(weights.{{ column }}, 1){% endif %} as {{ column }},
    {% endfor %}
    {% for column in inherited %}
    coalesce(parents.{{ column }}, 0) as {{ column }},
    {% endfor %}
    {% if spread %}
    if(own._row + 1 in (select _u0_1 from {{ spread }}), own._row + 1, 0) as _u0_1,
    {% endif %}
    coalesce(false{% for column in replicates %} or weights.{{ column }} <> 0{% endfor %}, false)
        as {{ START_REVIVED }}
from {{ own }} as own
left join {{ weights }} as weights on own._row = weights._shared
left join {{ parents }} as parents on weights._parent = parents._row
{% endmacro %}

{# For `explain`: a unit's links. #}
{% macro links_of_unit(links, unit, parents, weight) %}
select links.name, parents.{{ weight }}, links.part
from {{ links }} as links join {{ parents }} as parents on links._parent = parents._row
where links._shared = {{ unit }}
order by links._parent
{% endmacro %}

{% macro is_linked(matched) %}
_row in (select _parent from {{ matched }} where _unit is not null)
{% endmacro %}
