{# Summaries of a finished weight. #}

{% from "chain/carrying.sql" import standing_of %}

{# Count, sum, range and relvariance of each step's weights, over the units that have any. #}
{% macro step_statistics(table, steps) %}
{% for w, respondents_only in steps %}
select {{ loop.index0 }} as step, count(*), sum({{ w }}), min({{ w }}), max({{ w }}),
    round(count(*) * sum({{ w }} * {{ w }}) / sum({{ w }}) ** 2 - 1, 12)
from {{ table }}
where {{ w }} <> 0{% if respondents_only %} and _disposition = 'respondent'{% endif +%}
{{ "union all" if not loop.last }}
{% endfor %}
{% endmacro %}

{# Units, their weight, those that lost it, those whose weight is no number, and the weight that no
   respondent stands in for, on the last scale that all units had in common. #}
{% macro weight_by_disposition(table, state, start) %}
{% set w = state.weight %}
select _disposition::varchar, count(*), sum({{ w }}),
    count(*) filter ({{ w }} = 0 and {{ start }} <> 0),
    count(*) filter (isfinite({{ w }}) is not true),
    coalesce(sum({{ state.carrying.unscaled or w }})
        filter ({{ w }} <> 0 and {{ standing_of(state) }} <> 1), 0)
from {{ table }} group by _disposition
{% endmacro %}

{# As text, a long list is read far more quickly. #}
{% macro numbered_coefficients(coefficients) %}
select unnest(range(1, {{ coefficients | length + 1 }})),
    unnest({{ coefficients | string | literal }}::double[])
{% endmacro %}
