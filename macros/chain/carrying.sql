{# Who carries weight: see chain/carrying.py. `state` is a weight after some step. #}

{% from "chain/spread.sql" import chain_rows, replicate_rows %}

{# In the full sample or in a replicate. #}
{% macro has_weight(state) %}
{% if state.carrying.revived %}
({{ state.weight }} <> 0 or {{ state.carrying.revived }})
{% else %}
{{ state.weight }} <> 0
{% endif %}
{% endmacro %}

{% macro standing_of(state) %}
{{ state.carrying.standing or 0 }}
{% endmacro %}

{% macro carries_weight(state) %}
{{ has_weight(state) }}{% if state.carrying.standing %} and {{ standing_of(state) }} = 0{% endif %}
{% endmacro %}

{% macro is_one_of(dispositions) %}
{% if dispositions %}
_disposition in ({{ dispositions | map("literal") | join(", ") }})
{% else %}
true
{% endif %}
{% endmacro %}

{% macro response_indicator() %}
(_disposition = 'respondent')::double
{% endmacro %}

{% macro is_weightless_respondent(state) %}
_disposition = 'respondent' and not ({{ carries_weight(state) }})
{% endmacro %}

{% macro is_replaced(state) %}
{{ has_weight(state) }} and {{ standing_of(state) }} = 1
{% endmacro %}

{# 0 for a replaced unit, and otherwise 1. #}
{% macro kept_indicator(state) %}
({{ standing_of(state) }} <> 1)::double
{% endmacro %}

{# A unit other than a respondent, whom no respondent stands for yet. #}
{% macro is_other(state) %}
_disposition <> 'respondent' and {{ has_weight(state) }} and {{ standing_of(state) }} <> 1
{% endmacro %}

{% macro is_unfitted(state) %}
_disposition = 'respondent' and {{ has_weight(state) }} and not {{ state.carrying.fitted }}
{% endmacro %}

{# A condition that is missing may hold. #}
{% macro may_hold(condition) %}
coalesce({{ condition }}, true)
{% endmacro %}

{% macro fitted_so_far(state, condition) %}
coalesce({{ condition }}, false)
{%- if state.carrying.fitted %} or {{ state.carrying.fitted }}{% endif %}
{% endmacro %}

{# `replaced` and `behind` are conditions for the units other than respondents. #}
{% macro new_standing(state, replaced, behind) %}
{% set now = standing_of(state) %}
case when _disposition = 'respondent' or {{ now }} = 1 then {{ now }}
    when {{ replaced }} then 1
    when {{ now }} = 0 and {{ behind }} then {{ state.carrying.left_by | length + 2 }}
    else {{ now }} end::smallint
{% endmacro %}

{# out: the first standing of that kind, and its number of units #}
{% macro units_left_behind(units, state, among) %}
select {{ standing_of(state) }}, count(*) from {{ units }}
where {{ has_weight(state) }} and {{ standing_of(state) }} > 1 and {{ among }}
group by all order by all limit 1
{% endmacro %}

{# Units that the full sample has just lost, and that some replicate still has. #}
{% macro revived_rows(units, before, after) %}
{% set just_lost %}{{ after.weight }} = 0 and {{ has_weight(before) }}{% endset %}
with lost as (
    {{ chain_rows(units, after.chain, just_lost) | indent }}
)
select distinct _row, true as revived
from ({{ replicate_rows("lost", after.chain) | indent }})
where _weight <> 0
{% endmacro %}

{% macro share_of_weight(units, weight, among, part) %}
select coalesce(sum({{ weight }}) filter ({{ part }}) / nullif(sum({{ weight }}), 0), 0)
from {{ units }} where {{ among }}
{% endmacro %}

{# Rows for which a step lacks its `where`, or that it applies to and lacks a value for. #}
{% macro is_unknown_for_step(where, values) %}
({% if where %}{{ where }} is null or {{ where }} and {% endif -%}
(false{% for value in values %} or {{ value }} is null{% endfor %}))
{% endmacro %}
