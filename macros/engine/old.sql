{# prefix1, prefix2, ... each followed by a comma. #}
{% macro numbered_columns(prefix, count) %}
{% for number in range(1, count + 1) %}{{ prefix }}{{ number }}, {% endfor %}
{% endmacro %}

{% macro keys(columns) %}
{% for column in columns %}{{ column }} as k{{ loop.index }}, {% endfor %}
{% endmacro %}

{% macro times(factors) %}
{{ factors | select | join(" * ") }}
{% endmacro %}

{% macro added_up(columns) %}
({{ columns | join(" + ") }})
{% endmacro %}

{% macro cast_of(expression, type) %}
try_cast({{ expression }} as {{ type }})
{% endmacro %}
