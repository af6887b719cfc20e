{# A unit's chance of selection, as a ready-made base weight implies it. #}
{% macro chance_of(weight) %}
1e0 / ({{ weight }})
{% endmacro %}
