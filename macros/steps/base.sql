{# The base weight: the inverse of the product of the stages' selection probabilities.
   With `hits`, the first probability is the expected number of hits.

       weight = hits / (p1 x p2 x ...) #}
{% macro base(probabilities, hits) %}
{{ hits or "1e0" }} / ({{ probabilities | join(" * ") }})
{% endmacro %}

{# What stands in for the hits when the probabilities are a sample's own columns. Those count a take
   for each hit of its parent, so the number is the one that makes

       weight = product over the draws after the parent weight's of hits / expected hits

   `samples` lists each stacked sample's name, its draws, how many of them are not meant, and the
   columns named. out: _row, value #}
{% macro hits_counted_once(units, source, samples) %}
{% for title, draws, start, named in samples %}
select _row, 1e0
    {%- for at in range(start + 1, draws | length + 1) %} * draw_{{ at }}.hits / draw_{{ at }}.expected{% endfor %}
    {%- for column in named %} * units.{{ column }}{% endfor %} as value
from {{ units }} as units
join ({{ sql.unit_paths(draws) | indent }}) as path on units.selection_order = path.unit
where {{ source }} = {{ title | literal }}
{{ "union all" if not loop.last }}
{% endfor %}
{% endmacro %}

{% macro only_where(value, condition) %}
if({{ condition }}, {{ value }}, 1e0)
{% endmacro %}
