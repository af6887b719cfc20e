{# The base weight. #}

{% from "chain/postconditions.sql" import multiplied_misfit %}
{% from "sampling/lineage.sql" import unit_paths %}

{# The inverse of the product of the stages' selection probabilities. With `hits`, the first
   probability is the expected number of hits.

       weight = hits / (p1 x p2 x ...) #}
{% macro base_weight(probabilities, hits) %}
{{ hits or "1e0" }} / ({{ probabilities | join(" * ") }})
{% endmacro %}

{#: What stands in for the hits when the probabilities are a sample's own columns. Those count a
    take for each hit of its parent, so the number is the one that makes
        weight = product over the draws named of hits / expected hits #}
{% macro hits_counted_once(units, source, samples) %}
{# If they stop short of the last draw, the next probability still holds the hits of the one where
   they stop. `samples` lists each stacked sample's name, its draws, how many come before those
   named and up to their end, and the columns named. out: _row, value #}
{% for title, draws, start, stop, named in samples %}
select _row, units.stage_hits / draw_{{ stop }}.hits
    {% for at in range(start + 1, stop + 1) %}
    * draw_{{ at }}.hits / draw_{{ at }}.expected
    {% endfor %}
    {%+ for column in named %}* units.{{ column }} {% endfor %}as value
from {{ units }} as units
join ({{ unit_paths(draws) | indent }}) as path on units.selection_order = path.unit
where {{ source }} = {{ title | literal }}
{{ "union all" if not loop.last }}
{% endfor %}
{% endmacro %}

{#: The full-sample weight that the supplied replicate weights go with. #}
{% macro with_supplied_base(units, value) %}
select *, {{ value }} as _r0 from {{ units }}
{% endmacro %}

{# For the postcondition: what turns _r0 into the base weight is done to the replicates too. #}
{% macro supplied_misfit(value) %}
{% set multiplier %}({{ value }}) / _r0{% endset %}
{{ multiplied_misfit(multiplier, "_r0 <> 0") }}
{% endmacro %}
