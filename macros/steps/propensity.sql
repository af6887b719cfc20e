{# Respondents get 1 / propensity = 1 + exp(-u); nonrespondents get 0. #}
{% macro inverse_propensity(scope, responded, predictor) %}
case when {{ scope }} = 0 then {weight} else {weight} * {{ responded }} * (1 + exp(least(-({{ predictor }}), 50))) end
{% endmacro %}

{# Upper ends of the quantile classes. Rounding lets units with the same predictors share a class. #}
{% macro propensity_cuts(units, predictor, where, classes) %}
select list_sort(list_distinct(quantile_disc(round({{ predictor }}, 7), {{ classes | literal }}))), min({{ predictor }}), max({{ predictor }})
from {{ units }} where {{ where }}
{% endmacro %}

{% macro propensity_class(predictor, cuts) %}
1{% for cut in cuts %} + (round({{ predictor }}, 7) > {{ cut | literal }})::integer{% endfor %}
{% endmacro %}

{% macro hopeless_replicate(fitted, threshold) %}
select _replicate from ({{ fitted }}) where _u0 < {{ threshold | literal }} and _weight <> 0 order by _replicate limit 1
{% endmacro %}
