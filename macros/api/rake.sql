{# Giving the rows of `rake()` an id, and returning them in their order without it. #}

{% macro row_numbered(relation, column) %}
select row_number() over () as {{ column | name }}, * from {{ relation }}
{% endmacro %}

{% macro raked_rows(view, column) %}
select * exclude ({{ column | name }}) from {{ view }} order by {{ column | name }}
{% endmacro %}
