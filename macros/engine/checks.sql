{# Tests of association, differences and regression. #}

{% from "engine/values.sql" import id_text %}

{# How many rows meet a condition, and the first few, with `value` beside each if given. #}
{% macro offenders(relation, ids, condition, value=none) %}
select count(*), min({{ id_text(ids) }}{% if value %} || ' (' || coalesce({{ value }}::varchar, 'missing') || ')'{% endif %}, 5)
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

{% macro all_present(columns) %}
{% for column in columns %}{{ column }} is not null{{ " and " if not loop.last }}{% endfor %}
{% endmacro %}

{% macro differs(before, after) %}
coalesce(abs({{ after }} - {{ before }}) > 1e-9 * greatest(abs({{ after }}), abs({{ before }})), true)
{% endmacro %}

{% macro missing_keys(dictionary, count) %}
select count(*) from {{ dictionary }} where false{% for k in range(1, count + 1) %} or k{{ k }} is null{% endfor %}
{% endmacro %}
