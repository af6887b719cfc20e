{# Reading and writing the stored tables that `tables.Table` describes. #}

{% from "engine/values.sql" import as_text %}

{% macro numbered_rows(table) %}
select rowid as _row, *{% for c in table.columns if c.stored_as != c.name %} rename ({{ c.stored_as }} as {{ c.name | name }}){% endfor %}

from {{ table.name }}
{% endmacro %}

{% macro user_columns(table) %}
select {% for c in table.columns %}{{ c.stored_as | name }} as {{ c.name | name }}{{ ", " if not loop.last }}{% endfor %}

from {{ table.name }}
{% endmacro %}

{% macro without_row_number(relation, table) %}
select * exclude (_row){% for c in table.columns if c.stored_as != c.name %} rename ({{ c.name | name }} as {{ c.stored_as }}){% endfor %}

from {{ relation }}
{% endmacro %}

{% macro rows_as_text(table, target, most) %}
select {{ target }}, [{% for c in table.columns %}{{ as_text(c.name | name, c) }}{{ ", " if not loop.last }}{% endfor %}]
from ({{ numbered_rows(table) }}) order by _row limit {{ most }}
{% endmacro %}

{% macro tables_in(catalog) %}
select table_catalog, table_schema, table_name
from information_schema.tables
where table_catalog = coalesce({{ catalog | literal }}, current_database())
    and table_schema not in ('_store', '_analysis', '_spread')
{% endmacro %}

{% macro copy_to(query, path, format) %}
copy ({{ query }}) to {{ path | literal }} (format {{ format }}, use_tmp_file false{{ ", header, compression " ~ ("gzip" if path.endswith(".gz") else "none") if format == "csv" }})
{% endmacro %}
