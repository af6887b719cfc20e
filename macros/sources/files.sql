{# Scanning files and foreign tables. Paths arrive with their pattern characters escaped. #}

{# Every field as trimmed text, in c1, c2, ... Rows that are empty throughout are left out. #}
{% macro text_fields(path, delimiter, width, bare_na) %}
{% set fields = numbered("c", width) %}
select * from (
    select
        {% for field in fields %}
        {{ trimmed_text(field) | indent(8) }} as {{ field }},
        {% endfor %}
    from read_csv(
        {{ path | literal }}, delim = {{ delimiter | literal }}, quote = '"', escape = '"',
        new_line = '\n', header = false, auto_detect = false, strict_mode = true,
        nullstr = {{ (["", "NA"] if bare_na else [""]) | literal }}, allow_quoted_nulls = false,
        hive_partitioning = false,
        columns = { {% for field in fields %}'{{ field }}': 'varchar', {% endfor %}}
    )
)
where coalesce({{ fields | listed }} null) is not null
{% endmacro %}

{# Without outer spaces, tabs and no-break spaces, and null if nothing is left. #}
{% macro trimmed_text(text) %}
case
    when ascii({{ text }}) between 33 and 126 and ascii({{ text }}[-1]) between 33 and 126
        then {{ text }}
    else nullif(trim({{ text }}, ' ' || chr(9) || chr(160)), '')
end
{% endmacro %}

{# DuckDB gives each row group to one thread, and pandas writes a million rows as one group. Named
   several times, each for its `share` of the rows, the file keeps its order and all threads
   busy. #}
{% macro parquet_rows(path, parts=1, share=none) %}
select * from read_parquet({{ ([path] * parts) | literal }}, hive_partitioning = false)
{% if parts > 1 %}
where file_index = least(file_row_number // {{ share }}, {{ parts - 1 }})
{% endif %}
{% endmacro %}

{% macro parquet_layout(path) %}
select num_rows::bigint, num_row_groups::bigint, current_setting('threads')
from parquet_file_metadata({{ path | literal }})
{% endmacro %}

{# A digest of a table's rows, in their order. #}
{% macro content_digest(query) %}
select count(*), bit_xor(md5_number(position || ':' || content))::varchar
from (
    select row_number() over () as position, _rows::varchar as content
    from ({{ query }}) as _rows
)
{% endmacro %}

{# Some of a query's columns, by position, as c1, c2, ... #}
{% macro columns_by_position(query, positions) %}
select {% for position in positions %}#{{ position }} as c{{ loop.index }}, {% endfor +%}
from ({{ query }})
{% endmacro %}

{% macro converted_columns(relation, columns) %}
select
    {% for column, expression in columns %}
    {{ expression }} as {{ column | name }},
    {% endfor %}
from {{ relation }}
{% endmacro %}
