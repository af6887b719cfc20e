{# Finding the rows that break a rule. #}

{% from "engine/values.sql" import id_text %}

{# How many rows meet a condition, and the first few, with `value` beside each if given. #}
{% macro offenders(relation, ids, condition, value=none) %}
select count(*),
    {% if value %}
    min({{ id_text(ids) }} || ' (' || coalesce({{ value }}::varchar, 'missing') || ')', 5)
    {% else %}
    min({{ id_text(ids) }}, 5)
    {% endif %}
from {{ relation }}
where {{ condition }}
{% endmacro %}

{# Conditions for `offenders`. #}
{% macro is_missing(columns, among="true") %}
({{ among }}) and (
    {%- for column in columns %}{{ column }} is null{{ " or " if not loop.last }}{% endfor %})
{% endmacro %}

{% macro is_outside(column, low, high=none, open=false, among="true") %}
({{ among }}) and (isfinite({{ column }})
    {%- if low is not none %} and {{ column }} {{ ">" if open else ">=" }} {{ low }}{% endif %}
    {%- if high is not none %} and {{ column }} <= {{ high }}{% endif %}) is not true
{% endmacro %}

{% macro all_present(columns) %}
{% for column in columns %}{{ column }} is not null{{ " and " if not loop.last }}{% endfor %}
{% endmacro %}

{# By more than rounding, or because one of them is missing. #}
{% macro differs(before, after) %}
coalesce(abs({{ after }} - {{ before }})
    > 1e-9 * greatest(abs({{ after }}), abs({{ before }})), true)
{% endmacro %}

{# out: the entries that lack a key, and all entries #}
{% macro missing_keys(dictionary, count) %}
select
    count(*) filter (false{% for key in numbered("k", count) %} or {{ key }} is null{% endfor %}),
    count(*)
from {{ dictionary }}
{% endmacro %}
