{# The base weight: the inverse of the product of the stages' selection probabilities.
   With `hits`, the first probability is the expected number of hits.

       weight = hits / (p1 x p2 x ...) #}
{% macro base(probabilities, hits) %}
{{ hits or "1e0" }} / ({{ probabilities | join(" * ") }})
{% endmacro %}

{# Rows whose supplied replicates have weight although the full sample gives them none. #}
{% macro only_in_replicates(columns) %}
_r0 = 0 and greatest({% for column in columns %}abs({{ column }}){{ ", " if not loop.last }}{% endfor %}) > 0
{% endmacro %}

{% macro only_where(value, condition) %}
if({{ condition }}, {{ value }}, 1e0)
{% endmacro %}
