{% from "engine/old.sql" import numbered_columns %}

{# A column of values that must not be computed twice, such as a window's. #}
{% macro fixed_values(relation, expression) %}
select _row, {{ expression }} as value from {{ relation }}
{% endmacro %}

{# Units with the columns of a table that has a row for some of them. #}
{% macro with_row_values(units, table, columns, otherwise=none) %}
select units.*{% for wanted, column in columns.items() %}, coalesce(found.{{ column }}, {{ otherwise | literal }}) as {{ wanted }}{% endfor %}

from {{ units }} as units
left join {{ table }} as found on units._row = found._row
{% endmacro %}

{# Units with columns of the dictionary entry that their keys select; 0 outside `where`. #}
{% macro with_entry(units, dictionary, keys, columns, where) %}
select units.* exclude (_e0){% for wanted, column in columns.items() %}, if(_e0, coalesce(entry.{{ column }}, 0), 0) as {{ wanted }}{% endfor %}

from (select *, {{ where }} as _e0 from {{ units }}) as units
left join {{ dictionary }} as entry on {% for key in keys %}units.{{ key }} = entry.k{{ loop.index }} and {% endfor %}true
{% endmacro %}

{# The same where the keys are few whole numbers, which make one array index: several times faster.
   `digits` gives each key's lowest value and its place value. #}
{% macro with_indexed_entry(units, index, keys, digits, columns, where) %}
select units.*{% for wanted, column in columns.items() %}, entry.{{ column }} as {{ wanted }}{% endfor %}

from {{ units }} as units
join {{ index }} as entry on if({{ where }}, {{ entry_index(keys, digits) }}, -1) = entry._e0
{% endmacro %}

{% macro entry_index(keys, digits) %}
0{% for key, (low, place, enum) in zip(keys, digits) %} + ({{ whole_key(key, enum) }} - {{ low | literal }}) * {{ place }}{% endfor %}
{% endmacro %}

{% macro whole_key(key, enum) %}
{{ "enum_code(" ~ key ~ ")" if enum else key }}::bigint
{% endmacro %}

{% macro indexed_entries(dictionary, digits, columns) %}
select {{ entry_index(numbered_columns("k", digits | length).replace(",", "").split(), digits) }} as _e0
    {%- for column in columns %}, {{ column }} as _e{{ loop.index }}{% endfor %}

from {{ dictionary }}
union all
select -1{{ ", 0" * columns | length }}
{% endmacro %}

{% macro key_ranges(dictionary, enums) %}
select {% for enum in enums %}{% set key = whole_key("k" ~ loop.index, enum) %}[min({{ key }}), max({{ key }})], {% endfor %}count(*)
from {{ dictionary }}
{% endmacro %}
