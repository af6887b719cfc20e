{# Relations made from other relations, or from Python's values. #}

{% from "engine/values.sql" import as_text %}

{# `columns` maps the further columns' names to expressions. #}
{% macro with_columns(relation, columns) %}
select *{% for column, value in columns.items() %}, {{ value }} as {{ column }}{% endfor +%}
from {{ relation }}
{% endmacro %}

{% macro chosen_columns(query, columns) %}
select {{ columns | join(", ") }} from ({{ query }}) as units
{% endmacro %}

{# The condition may hold a window. #}
{% macro rows_where(relation, condition) %}
select * exclude (_e0) from (select *, {{ condition }} as _e0 from {{ relation }}) where _e0
{% endmacro %}

{% macro any_row(relation, condition) %}
select count(*) > 0 from (select 1 from {{ relation }} where {{ condition }} limit 1)
{% endmacro %}

{# The condition for joining two relations on these columns, of which there may be none. #}
{% macro equal_keys(left, right, keys) %}
{% for key in keys %}{{ left }}.{{ key }} = {{ right }}.{{ key }} and {% endfor %}true
{% endmacro %}

{% macro stacked(queries) %}
{% for query in queries %}
({{ query }}){{ " union all by name" if not loop.last }}
{% endfor %}
{% endmacro %}

{# A query's first columns under new names. #}
{% macro renamed_columns(query, names) %}
select * from (
{{ query }}
) as renamed({{ names | map("name") | join(", ") }})
{% endmacro %}

{# `columns` maps names to types. #}
{% macro constants(columns, rows) %}
select {% for column, type in columns.items() -%}
    c{{ loop.index }}::{{ type }} as {{ column | name }}{{ ", " if not loop.last }}
{%- endfor +%}
from ({{ value_rows(rows or [[none] * columns | length]) }}
) as listed({{ numbered("c", columns | length) | join(", ") }}){{ " limit 0" if not rows }}
{% endmacro %}

{% macro insert_rows(table, rows) %}
insert into {{ table }} {{ value_rows(rows) }}
{% endmacro %}

{% macro value_rows(rows) %}
values
{% for row in rows %}
    ({{ row | map("literal") | join(", ") }}){{ "," if not loop.last }}
{% endfor %}
{% endmacro %}

{% macro empty_table(columns) %}
select {% for c in columns %}null::{{ c.type }} as {{ c.name | name }}, {% endfor +%}
limit 0
{% endmacro %}

{# The first few values of an expression, as text, each with its number of rows. #}
{% macro code_counts(relation, expression, most) %}
select {{ as_text("code", expression.column) }}, units
from (select {{ expression.sql }} as code, count(*) as units from {{ relation }} group by all)
order by code limit {{ most }}
{% endmacro %}
