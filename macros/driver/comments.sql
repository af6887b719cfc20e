{# Comments, which a SQL client shows beside a view, a column or a macro. #}

{# `columns` maps names to texts. #}
{% macro view_comments(schema, view, text, columns, kind="view") %}
comment on {{ kind }} {{ schema | name }}.{{ view | name }} is {{ text | literal }};
{% for column, own in columns.items() %}
comment on column {{ schema | name }}.{{ view | name }}.{{ column | name }} is {{ own | literal }};
{% endfor %}
{% endmacro %}

{% macro macro_comments(kind, texts) %}
{% for macro, text in texts.items() %}
comment on {{ kind }} {{ macro }} is {{ text | literal }};
{% endfor %}
{% endmacro %}

{# The views and tables of some schemas that have no comment yet. out: schema, name, kind #}
{% macro without_comments(schemas) %}
select schema_name, view_name, 'view' from duckdb_views()
where database_name = current_database() and schema_name in {{ schemas | literal }}
    and comment is null
union all
select schema_name, table_name, 'table' from duckdb_tables()
where database_name = current_database() and schema_name in {{ schemas | literal }}
    and comment is null
{% endmacro %}
