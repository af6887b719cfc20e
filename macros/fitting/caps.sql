{# Which rows a cap can reach in some replicate: see steps/_near_caps.py. #}

{% from "fitting/links.sql" import raking_factor %}

{# The least and the greatest ratio of a cell's factor in a replicate to that in the full sample.
   A weight of 0 is within any caps, and `is_near_cap` takes those that the full sample has. #}
{% macro factor_moves(lookup) %}
select min(own.factor / whole.factor), max(own.factor / whole.factor)
from {{ lookup.table }} as own
join (from {{ lookup.table }} where replicate = 0) as whole using (cell)
where own.factor <> 0 and whole.factor <> 0
{% endmacro %}

{# Whether a cap could hold a weight that is raked by exp(u), and then multiplied by anything from
   `least` to `most`. #}
{% macro is_near_cap(weight, u, scope, caps, least, most) %}
{% set raked %}{{ weight }} * {{ raking_factor(u) }}{% endset %}
{{ scope }} <> 0 and ({{ weight }} <= 0
    {% if caps.low %}
    or {{ raked }} * {{ least | literal }} < {{ caps.low | literal }}
    {% endif %}
    {% if caps.high %}
    or {{ raked }} * {{ most | literal }} > {{ caps.high | literal }}
    {% endif %}
)
{% endmacro %}
