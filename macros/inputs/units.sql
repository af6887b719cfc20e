{# A weight's units: the sampled rows, with their answers, their parent and their disposition. #}

{% macro stacked_samples(tables, column) %}
{% for name, table in tables.items() %}
select *, {{ name | literal }} as {{ column | name }} from ({{ sql.visible(table) }})
{{ "union all by name" if not loop.last }}
{% endfor %}
{% endmacro %}

{% macro filtered(relation, condition) %}
select * exclude (_e0) from (select *, {{ condition }} as _e0 from {{ relation }}) where _e0
{% endmacro %}

{# An id as text without the leading zeros that a spreadsheet drops. #}
{% macro loose_id(relation, column) %}
regexp_replace({{ sql.as_text(relation ~ column.name | name, column) }}, '^0+([0-9]+)$', '\1')
{% endmacro %}

{# `pairs` holds a column of `units`, a column of `other`, and whether to ignore leading zeros. #}
{% macro same_id(pairs) %}
{% for left, right, loose in pairs %}
{% if loose %}
{{ sql.loose_id("units.", left) }} = {{ sql.loose_id("other.", right) }}
{%- elif left.type == right.type or (left.numeric and right.numeric) %}
units.{{ left.name | name }} = other.{{ right.name | name }}
{%- else %}
{{ sql.as_text("units." ~ left.name | name, left) }} = {{ sql.as_text("other." ~ right.name | name, right) }}
{%- endif %}
{{ " and " if not loop.last }}
{%- endfor %}
{% endmacro %}

{% macro unmatched(units, other, pairs) %}
select count(*), min({{ sql.id_text(pairs | map("first") | list, "units.") }}, 5)
from {{ units }} as units
anti join {{ other }} as other on {{ sql.same_id(pairs) }}
{% endmacro %}

{# Ids of `other` that differ only in leading zeros, where a row of `units` could mean either. #}
{% macro confusable_ids(units, other, pairs) %}
select list(distinct {{ sql.id_text(pairs | map(attribute=1) | list, "other.") }})
from {{ other }} as other
semi join {{ units }} as units on {{ sql.same_id(pairs) }}
group by {% for _, right, loose in pairs %}{{ sql.loose_id("other.", right) if loose else "other." ~ right.name | name }}{{ ", " if not loop.last }}{% endfor %}

having count(distinct {{ sql.id_text(pairs | map(attribute=1) | list, "other.") }}) > 1
order by all limit 1
{% endmacro %}

{# `columns` maps the names wanted to the columns of `other`. #}
{% macro joined(units, other, pairs, columns, marker) %}
select units.*{% for wanted, column in columns.items() %}, other.{{ column | name }} as {{ wanted | name }}{% endfor %},
    other._row{{ " is not null" if marker == "_answered" }} as {{ marker }}
from {{ units }} as units
left join {{ other }} as other on {{ sql.same_id(pairs) }}
{% endmacro %}

{% macro without_row_number(relation, table) %}
select * exclude (_row){% for c in table.columns if c.stored_as != c.name %} rename ({{ c.name | name }} as {{ c.stored_as }}){% endfor %}

from {{ relation }}
{% endmacro %}

{% macro distinct_codes(relation, expression, most) %}
select {{ sql.as_text("code", expression.column) }}, units
from (select {{ expression.sql }} as code, count(*) as units from {{ relation }} group by all)
order by code limit {{ most }}
{% endmacro %}

{# `codes` maps each code, as text, to its disposition. #}
{% macro disposition(expression=none, codes=none, answered=false) %}
{% set kinds = "enum('respondent', 'nonrespondent', 'ineligible', 'unknown', 'duplicate')" %}
{% if expression %}
case
{% for code, kind in codes.items() %}
    when {{ expression.sql }} {% if code is none %}is null{% else %}= {{ code | literal }}::{{ expression.column.type }}{% endif %} then '{{ kind }}'::{{ kinds }}
{% endfor %}
end
{% elif answered %}
if(_answered, 'respondent', 'nonrespondent')::{{ kinds }}
{% else %}
'respondent'::{{ kinds }}
{% endif %}
{% endmacro %}

{# The rows that a step applies to: those that meet `carrying`, if given, of these dispositions. #}
{% macro covered(carrying, dispositions, where=none) %}
{{ carrying or "true" }}
{%- if dispositions %} and _disposition in ('{{ dispositions | join("', '") }}'){% endif %}
{%- if where %} and {{ where }}{% endif %}
{% endmacro %}

{% macro unanswered() %}
_disposition = 'respondent' and not _answered
{% endmacro %}

{% macro weightless_respondent(state) %}
_disposition = 'respondent' and not ({{ sql.carrying(state) }})
{% endmacro %}

{# A stored weight's units as they stood after one of its steps. Steps see imputed values in place
   of the reported ones (`filled`); analyses see what was reported. #}
{% macro stored_units(table, state, filled=false) %}
select input._row,
    {%+ for c in state.input.columns %}{{ "kept." ~ (c.name ~ "_filled") | name ~ " as " if filled and c.name in state.filled else "input." }}{{ c.name | name }}, {% endfor %}

    {%+ for c in state.added + state.classes %}kept.{{ c.name | name }}, {% endfor %}kept.{{ state.hidden | join(", kept.") }}
from ({{ sql.numbered(state.input) }}) as input
join {{ table }} as kept on input._row = kept._row
{% endmacro %}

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
join {{ index }} as entry on if({{ where }}, {{ sql.entry_index(keys, digits) }}, -1) = entry._e0
{% endmacro %}

{% macro entry_index(keys, digits) %}
0{% for key, (low, place, enum) in zip(keys, digits) %} + ({{ sql.whole_key(key, enum) }} - {{ low | literal }}) * {{ place }}{% endfor %}
{% endmacro %}

{% macro whole_key(key, enum) %}
{{ "enum_code(" ~ key ~ ")" if enum else key }}::bigint
{% endmacro %}

{% macro indexed_entries(dictionary, digits, columns) %}
select {{ sql.entry_index(sql.numbered_columns("k", digits | length).replace(",", "").split(), digits) }} as _e0
    {%- for column in columns %}, {{ column }} as _e{{ loop.index }}{% endfor %}

from {{ dictionary }}
union all
select -1{{ ", 0" * columns | length }}
{% endmacro %}

{% macro key_ranges(dictionary, enums) %}
select {% for enum in enums %}{% set key = sql.whole_key("k" ~ loop.index, enum) %}[min({{ key }}), max({{ key }})], {% endfor %}count(*)
from {{ dictionary }}
{% endmacro %}

{% macro keys(columns) %}
{% for column in columns %}{{ column }} as k{{ loop.index }}, {% endfor %}
{% endmacro %}
