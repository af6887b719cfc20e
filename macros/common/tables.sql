{# Reading and writing the stored tables that `tables.Table` describes. #}

{% macro numbered(table) %}
select rowid as _row, *{% for c in table.columns if c.stored_as != c.name %} rename ({{ c.stored_as }} as {{ c.name | name }}){% endfor %}

from {{ table.name }}
{% endmacro %}

{# By default in the order of the input, which a join over many rows does not keep. #}
{% macro ordered(query, keys=["_row"]) %}
{{ query }}
order by {{ keys | join(", ") }}
{% endmacro %}

{% macro visible(table) %}
select {% for c in table.columns %}{{ c.stored_as | name }} as {{ c.name | name }}{{ ", " if not loop.last }}{% endfor %}

from {{ table.name }}
{% endmacro %}

{# A query's columns, by position, under new names. #}
{% macro renamed(query, names) %}
select * from (
{{ query }}
) as renamed({{ names | map("name") | join(", ") }})
{% endmacro %}

{% macro empty_table(columns) %}
select {% for c in columns %}null::{{ c.type }} as {{ c.name | name }}{{ ", " if not loop.last }}{% endfor %} limit 0
{% endmacro %}

{% macro duplicate_ids(relation, ids) %}
select count(*), min({{ sql.id_text(ids) }}, 5)
from (
    select {{ ids | map(attribute="name") | map("name") | join(", ") }}
    from {{ relation }}
    group by all
    having count(*) > 1
)
{% endmacro %}

{% macro is_total_row(id) %}
lower({{ id.name | name }}) in ('total', 'totals', 'total:', 'grand total')
{% endmacro %}

{% macro id_range(relation, id) %}
select min({{ id.name | name }}), max({{ id.name | name }}), count(*) from {{ relation }}
{% endmacro %}

{# Whole numbers that lie close together are counted in a bitmap, far faster than by grouping. #}
{% macro distinct_numbers(relation, id, low, high) %}
select bit_count(bitstring_agg({{ id.name | name }}::bigint, {{ low | literal }}::bigint, {{ high | literal }}::bigint)) from {{ relation }}
{% endmacro %}

{# Rows in which an id column is missing, counted from 1. #}
{% macro missing_ids(relation, ids) %}
select count(*), min(_row + 1, 5)
from {{ relation }}
where {{ sql.is_missing(ids | map(attribute="name") | map("name") | list) }}
{% endmacro %}

{# A project's model, after a definition of each of its references. #}
{% macro model(references, query) %}
{% for reference, relation in references.items() %}
{{ "with " if loop.first }}{{ reference | name }} as not materialized ({{ relation }}){{ "," if not loop.last }}
{% endfor %}
select * from (
{{ query }}
)
{% endmacro %}
