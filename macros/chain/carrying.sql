{# Who carries weight: see weighting/carrying.py. #}

{% from "chain/spread.sql" import chain_rows, replicate_rows %}

{% macro has_weight(state) %}
{% if state.revived %}({{ state.weight }} <> 0 or {{ state.revived }}){% else %}{{ state.weight }} <> 0{% endif %}
{% endmacro %}

{% macro carries_weight(state) %}
{{ has_weight(state) }}{% if state.standing %} and {{ state.standing }} = 0{% endif %}
{% endmacro %}

{# The rows that a step applies to: those that meet `carrying`, if given, of these dispositions. #}
{% macro is_covered(carrying, dispositions, where=none) %}
{{ carrying or "true" }}
{%- if dispositions %} and _disposition in ('{{ dispositions | join("', '") }}'){% endif %}
{%- if where %} and {{ where }}{% endif %}
{% endmacro %}

{% macro is_weightless_respondent(state) %}
_disposition = 'respondent' and not ({{ carries_weight(state) }})
{% endmacro %}

{% macro is_replaced(state) %}
{{ has_weight(state) }} and {{ state.standing or 0 }} = 1
{% endmacro %}

{% macro is_other(state) %}
_disposition <> 'respondent' and {{ has_weight(state) }} and {{ state.standing or 0 }} <> 1
{% endmacro %}

{% macro is_unfitted(state) %}
_disposition = 'respondent' and {{ has_weight(state) }} and not {{ state.fitted }}
{% endmacro %}

{# A condition that is missing may hold. #}
{% macro may_hold(condition) %}
coalesce({{ condition }}, true)
{% endmacro %}

{% macro fitted_so_far(state, condition) %}
coalesce({{ condition }}, false){% if state.fitted %} or {{ state.fitted }}{% endif %}
{% endmacro %}

{# `replaced` and `behind` are conditions for the units other than respondents. #}
{% macro new_standing(state, replaced, behind) %}
{% set now = state.standing or 0 %}
case when _disposition = 'respondent' or {{ now }} = 1 then {{ now }}
    when {{ replaced }} then 1
    when {{ now }} = 0 and {{ behind }} then {{ state.left_by | length + 1 }}
    else {{ now }} end::smallint
{% endmacro %}

{% macro units_left_behind(units, state, among) %}
select {{ state.standing }}, count(*) from {{ units }}
where {{ has_weight(state) }} and {{ state.standing }} > 1 and {{ among }}
group by all order by all limit 1
{% endmacro %}

{# Units that the full sample has just lost, and that some replicate still has. #}
{% macro revived_rows(units, state, before) %}
with lost as (
    {{ chain_rows(units, state.chain, {}, state.weight ~ " = 0 and " ~ before) | indent }}
)
select distinct _row, true as revived from ({{ replicate_rows("lost", state.chain) }}) where _weight <> 0
{% endmacro %}

{% macro is_kept(state) %}
({{ state.standing }} <> 1)::double
{% endmacro %}

{% macro share_of_weight(units, weight, among, part) %}
select coalesce(sum({{ weight }}) filter ({{ part }}) / nullif(sum({{ weight }}), 0), 0) from {{ units }} where {{ among }}
{% endmacro %}

{# Rows for which a step lacks its `where`, or that it applies to and lacks a value for. #}
{% macro is_unknown_for_step(where, values) %}
({% for condition in where %}{{ condition }} is null or {{ condition }} and {% endfor %}(false{% for value in values %} or {{ value }} is null{% endfor %}))
{% endmacro %}

{% macro response_indicator() %}
(_disposition = 'respondent')::double
{% endmacro %}
