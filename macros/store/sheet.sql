{# Adding columns to a sheet's units, by row or by key. `columns` maps the names wanted to the
   columns that they come from. #}

{# A column of values that must not be computed twice, such as a window's. #}
{% macro fixed_values(relation, expression) %}
select _row, {{ expression }} as value from {{ relation }}
{% endmacro %}

{# Units with the columns of a table that has a row for some of them. #}
{% macro with_row_values(units, table, columns, otherwise=none) %}
select units.*,
    {% for wanted, column in columns.items() %}
    coalesce(found.{{ column }}, {{ otherwise | literal }}) as {{ wanted }},
    {% endfor %}
from {{ units }} as units
left join {{ table }} as found on units._row = found._row
{% endmacro %}

{# Units with columns of the dictionary entry that their keys select; 0 outside `where`. #}
{% macro with_entry(units, dictionary, keys, columns, where) %}
select units.* exclude (_e0),
    {% for wanted, column in columns.items() %}
    if(_e0, coalesce(entry.{{ column }}, 0), 0) as {{ wanted }},
    {% endfor %}
from (select *, {{ where }} as _e0 from {{ units }}) as units
left join {{ dictionary }} as entry
    on {% for key in keys %}units.{{ key }} = entry.k{{ loop.index }} and {% endfor %}true
{% endmacro %}

{# The same where the keys are few whole numbers, which make one array index: several times faster.
   `digits` gives each key's lowest value, its place value, and whether it is an enum. #}
{% macro with_indexed_entry(units, index, keys, digits, columns, where) %}
select units.*,
    {% for wanted, column in columns.items() %}
    entry.{{ column }} as {{ wanted }},
    {% endfor %}
from {{ units }} as units
join {{ index }} as entry on if({{ where }}, {{ entry_index(keys, digits) }}, -1) = entry._e0
{% endmacro %}

{% macro entry_index(keys, digits) %}
0
{% for key, (low, place, enum) in zip(keys, digits) %}
    + ({{ whole_key(key, enum) }} - {{ low | literal }}) * {{ place }}
{% endfor %}
{% endmacro %}

{% macro whole_key(key, enum) %}
{% if enum %}
enum_code({{ key }})::bigint
{% else %}
{{ key }}::bigint
{% endif %}
{% endmacro %}

{# Each entry's index, _e0, and its `columns` as _e1, _e2, ... The index -1 has zeros. #}
{% macro indexed_entries(dictionary, digits, columns) %}
select {{ entry_index(numbered("k", digits | length), digits) }} as _e0,
    {{ columns | as_numbered("_e") | listed }}
from {{ dictionary }}
union all
select -1{% for _ in columns %}, 0{% endfor %}
{% endmacro %}

{# Each key's lowest and highest value, and the number of entries. #}
{% macro key_ranges(dictionary, enums) %}
select
    {% for key, enum in zip(numbered("k", enums | length), enums) %}
    [min({{ whole_key(key, enum) }}), max({{ whole_key(key, enum) }})],
    {% endfor %}
    count(*)
from {{ dictionary }}
{% endmacro %}
