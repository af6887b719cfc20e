{#: What each row's weight is multiplied by. Rows that the step does not cover get 1. #}
{% macro with_multiplier(units, value, covered, column) %}
select *, {{ one_outside(value, covered) }} as {{ column }}
from {{ units }}
{% endmacro %}

{% macro one_outside(value, covered) %}
if({{ covered }}, {{ value }}, 1e0)
{% endmacro %}
