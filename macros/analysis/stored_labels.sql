{# Value labels in the results of the stored macros, from the relation `labels`. #}

{# `labels` maps 'column=code', with the column in lower case, to a value label. `ordered_columns`
   are those of `described` whose levels have another order than the alphabet's. #}
{% macro label_lists(labels, columns, described) %}
select {{ labels.keys() | list | literal }}::varchar[] as codes,
    {{ labels.values() | list | literal }}::varchar[] as code_labels,
    {{ columns | literal }}::varchar[] as column_names,
    [
        {% for column in described if column.levels != column.levels | sort(case_sensitive=true) %}
        ({{ column.name | literal }}, {{ column.levels | literal }}),
        {% endfor %}
    ]::struct(name varchar, levels varchar[])[] as ordered_columns
{% endmacro %}

{# A value by its label, if its argument is a column that has one; the same for each of (a, b, ...).
   DuckDB gives both the argument and such a value as text only, so they are split here. #}
{% macro label_of(text, argument) %}
{% set names %}string_split(regexp_extract({{ argument }}, '^(main\.)?"?row"?\((.*)\)$', 2), ', ')
{%- endset %}
{% set parts %}regexp_extract_all(({{ text }})[2:-2], '''(\\.|[^''\\])*''|[^, ][^,]*'){% endset %}
{% set own %}{{ names }}[place]{% endset %}
{% set unquoted -%}
case when part like '''%' then regexp_replace(part[2:-2], '\\(.)', '\1', 'g') else part end
{%- endset %}
case when {{ names }} <> [''] and len({{ names }}) = len({{ parts }})
    then array_to_string(
        list_transform({{ parts }}, lambda part, place: {{ code_label(own, unquoted) }}), ', ')
    else {{ code_label(argument, text) }}
end
{% endmacro %}

{# A whole number's code has no decimals. #}
{% macro code_label(column, text) %}
coalesce(
    code_labels[list_position(codes, lower({{ column }}) || '=' || {{ text }})],
    code_labels[list_position(codes,
        lower({{ column }}) || '=' || regexp_replace({{ text }}, '\.0+$', ''))],
    {{ text }})
{% endmacro %}
