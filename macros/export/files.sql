{# Writing rows to files that other programs open. #}

{# A spreadsheet runs text that starts with one of these marks. A leading apostrophe stops that. #}
{% macro spreadsheet_safe(query, columns) %}
select
    {% for column, wanted, is_text in columns %}
    {% if is_text %}
    regexp_replace({{ column | name }}::varchar, '^([=+\-@\t\r])', '''\1') as {{ wanted | name }},
    {% else %}
    {{ column | name }} as {{ wanted | name }},
    {% endif %}
    {% endfor %}
from ({{ query }})
{% endmacro %}
