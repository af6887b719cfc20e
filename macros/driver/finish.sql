{# Count, sum, range and relvariance of each step's weights, over the units that have any. #}
{% macro step_statistics(table, steps) %}
{% for w, respondents_only in steps %}
select {{ loop.index0 }} as step, count(*), sum({{ w }}), min({{ w }}), max({{ w }}), round(count(*) * sum({{ w }} * {{ w }}) / sum({{ w }}) ** 2 - 1, 12)
from {{ table }} where {{ w }} <> 0{{ " and _disposition = 'respondent'" if respondents_only }}
{{ "union all" if not loop.last }}
{% endfor %}
{% endmacro %}

{# Units, their weight, those that lost it, those whose weight is no number, and the weight that no
   respondent stands in for, on the last scale that all units had in common. #}
{% macro weight_by_disposition(table, state, start) %}
select _disposition::varchar, count(*), sum({{ state.weight }}), count(*) filter ({{ state.weight }} = 0 and {{ start }} <> 0),
    count(*) filter (isfinite({{ state.weight }}) is not true),
    coalesce(sum({{ state.unscaled or state.weight }}) filter ({{ state.weight }} <> 0 and {{ state.standing or 0 }} <> 1), 0)
from {{ table }} group by _disposition
{% endmacro %}
