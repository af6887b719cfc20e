{# How users' expressions and columns enter SQL. #}

{% macro user_expression(text, missing_when) %}
{% set written = "(" ~ text ~ ("\n" if "--" in text else "") ~ ")" %}
{% if missing_when %}(case when {{ missing_when }} then null else {{ written }} end){% else %}{{ written }}{% endif %}
{% endmacro %}

{% macro as_number(expression) %}
{{ expression }}::double
{% endmacro %}

{% macro as_condition(expression) %}
{{ expression }}::boolean
{% endmacro %}

{% macro not_numbers(relation, expression) %}
select distinct text
from (select {{ expression }} as text from {{ relation }})
where text is not null and try_cast(text as double) is null
order by text limit 4
{% endmacro %}

{# A relation with further columns. `columns` maps their names to expressions. #}
{% macro derive(relation, columns) %}
select *{% for column, expression in columns.items() %}, {{ expression }} as {{ column }}{% endfor %}

from {{ relation }}
{% endmacro %}

{# A value as text, the same whether a whole number is stored as an integer or a double. #}
{% macro as_text(expression, column) %}
{% if column.type in ("DOUBLE", "FLOAT") or column.type.startswith("DECIMAL") %}
regexp_replace({{ expression }}::varchar, '\.0+$', '')
{% else %}
{{ expression }}::varchar
{% endif %}
{% endmacro %}

{# A value as text, by its value label if it has one. Codes that share a label are told apart. #}
{% macro as_label(expression, column) %}
{% set text = sql.as_text(expression, column) %}
{% if column.value_labels %}
{% set labels = column.value_labels.values() | list %}
case {{ text }}{% for code, label in column.value_labels.items() %} when {{ code | literal }} then {{ (label if labels.count(label) == 1 else label ~ " (" ~ code ~ ")") | literal }}{% endfor %} else {{ text }} end
{% else %}
{{ text }}
{% endif %}
{% endmacro %}

{# 'region = North, urban = 1' from the columns k1, k2, ... that hold these expressions.
   A tree's leaves and a drawn sample's strata are such definitions already. #}
{% macro definition(expressions, prefix="k", otherwise="all") %}
{% if expressions %}
concat_ws(', '{% for e in expressions %}, {{ ((e.text if e.text.isidentifier() or e.sql == e.text | name else "(" ~ e.text ~ ")") ~ " = " if e.column.name not in ("", "design_stratum") else "") | literal }} || {{ sql.as_label(prefix ~ loop.index, e.column) }}{% endfor %})
{% else %}
{{ otherwise | literal }}
{% endif %}
{% endmacro %}

{# A unit's id as one text. #}
{% macro id_text(ids, relation="") %}
concat_ws('/'{% for id in ids %}, {{ sql.as_text(relation ~ id.name | name, id) }}{% else %}, ''{% endfor %})
{% endmacro %}

{# A uniform number in (0, 1) from 52 bits of the MD5 digest of seed, purpose and key.
   It depends on nothing else: not on threads, row order or DuckDB's version. #}
{% macro uniform(seed, purpose, key) %}
((('0x' || left(md5({{ (seed ~ ":" ~ purpose ~ ":") | literal }} || {{ key }}), 13))::bigint + 0.5e0) / 4503599627370496)
{% endmacro %}

{# How many rows meet a condition, and the first few, with `value` beside each if given. #}
{% macro offenders(relation, ids, condition, value=none) %}
select count(*), min({{ sql.id_text(ids) }}{% if value %} || ' (' || coalesce({{ value }}::varchar, 'missing') || ')'{% endif %}, 5)
from {{ relation }}
where {{ condition }}
{% endmacro %}

{# Conditions for `offenders`. #}
{% macro is_missing(columns, among="true") %}
({{ among }}) and ({% for column in columns %}{{ column }} is null{{ " or " if not loop.last }}{% endfor %})
{% endmacro %}

{% macro is_outside(column, low, high=none, open=false, among="true") %}
({{ among }}) and (isfinite({{ column }})
    {%- if low is not none %} and {{ column }} {{ ">" if open else ">=" }} {{ low }}{% endif %}
    {%- if high is not none %} and {{ column }} <= {{ high }}{% endif %}) is not true
{% endmacro %}

{% macro added_up(columns) %}
({{ columns | join(" + ") }})
{% endmacro %}

{% macro or_else(expression, otherwise) %}
coalesce({{ expression }}, {{ otherwise }})
{% endmacro %}

{% macro times(factors) %}
{{ factors | select | join(" * ") }}
{% endmacro %}

{% macro all_of(conditions) %}
{{ conditions | select | join(" and ") }}
{% endmacro %}

{# Rows that a step does not cover are in cell 0. #}
{% macro has_cell(key) %}
{{ key }} <> 0
{% endmacro %}

{# A name such as 'North/07' in the form by which two files are matched: 7, 07 and 7.0 are one
   value, and case and outer spaces do not count. #}
{% macro plain_name(text) %}
array_to_string(list_transform(string_split(lower({{ text }}), '/'), lambda part:
    regexp_replace(trim(part), '^0*([0-9]+)(\.0+)?$', '\1')), '/')
{% endmacro %}

{% macro value_name(ids) %}
{{ sql.plain_name(sql.id_text(ids)) }}
{% endmacro %}
