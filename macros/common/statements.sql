{# Small statements that the driver builds everything else from. #}

{% macro configure(resources) %}
set autoinstall_known_extensions = false;
set autoload_known_extensions = false;
set python_enable_replacements = false;
set enable_progress_bar = false;
set perfect_ht_threshold = 18;
{{ sql.joins_as_written(true) }};
{% if resources.threads %}set threads = {{ resources.threads | literal }};{% endif %}
{% if resources.memory_limit %}set memory_limit = {{ resources.memory_limit | literal }};{% endif %}
{% if resources.spill_folder %}set temp_directory = {{ resources.spill_folder | literal }};{% endif %}
{% endmacro %}

{# Every macro puts the long relation on the left of a join. DuckDB is told to keep that order:
   it cannot estimate rows x replicates, and would sometimes hold them all in a hash table. #}
{% macro joins_as_written(as_written) %}
set disabled_optimizers = '{{ "join_order,build_side_probe_side" if as_written }}'
{% endmacro %}

{% macro create(what, relation, query) %}
create {{ what }} {{ relation }} as
{{ query }}
{% endmacro %}

{% macro drop(what, relation) %}
drop {{ what }} if exists {{ relation }}
{% endmacro %}

{% macro insert(table, query) %}
insert into {{ table }}
{{ query }}
{% endmacro %}

{% macro insert_rows(table, rows) %}
insert into {{ table }} values
{% for row in rows %}
({{ row | map("literal") | join(", ") }}){{ "," if not loop.last }}
{% endfor %}
{% endmacro %}

{% macro describe(query) %}
describe {{ query }}
{% endmacro %}

{% macro everything(relation, most=none) %}
select * from {{ relation }}{{ " limit " ~ most if most is not none }}
{% endmacro %}

{% macro row_count(relation) %}
select count(*) from {{ relation }}
{% endmacro %}

{% macro stack(queries) %}
{% for query in queries %}
({{ query }}){{ " union all by name" if not loop.last }}
{% endfor %}
{% endmacro %}

{# A relation of Python values. `columns` maps names to types. #}
{% macro constants(columns, rows) %}
select {% for column, type in columns.items() %}c{{ loop.index }}::{{ type }} as {{ column | name }}{{ ", " if not loop.last }}{% endfor %}

from (values
{% for row in rows or [[none] * columns | length] %}
    ({{ row | map("literal") | join(", ") }}){{ "," if not loop.last }}
{% endfor %}
) as listed({% for column in columns %}c{{ loop.index }}{{ ", " if not loop.last }}{% endfor %})
{{ "limit 0" if not rows }}
{% endmacro %}

{# The numbers 0 to `last`. Replicate 0 is the full sample. #}
{% macro replicate_numbers(last) %}
(select range as replicate from range({{ last + 1 }}))
{% endmacro %}

{# prefix1, prefix2, ... each followed by a comma. #}
{% macro numbered_columns(prefix, count) %}
{% for number in range(1, count + 1) %}{{ prefix }}{{ number }}, {% endfor %}
{% endmacro %}

{% macro result_count(query) %}
select count(*) from ({{ query }})
{% endmacro %}

{% macro itself(query) %}
{{ query }}
{% endmacro %}
