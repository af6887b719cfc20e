{# Nonresponse adjustment by a logistic model of response, with linear predictor u. #}

{% from "fitting/predictor.sql" import linear_predictor %}

{# The layer's formula. Respondents get 1 / propensity = 1 + exp(-u); nonrespondents get 0. #}
{% macro inverse_propensity_weight(weight, share, values, scope, responded, numbers) %}
case when {{ scope }} = 0 then {{ weight }}
    else {{ weight }} * {{ responded }}
        * (1 + exp(least(-({{ linear_predictor(values, numbers) }}), 50)))
end
{% endmacro %}

{#: The upper ends of the quantile classes of u, and its range. Rounding lets units with the same
    predictors share a class. #}
{% macro propensity_cuts(units, u, where, shares) %}
select list_sort(list_distinct(quantile_disc(round({{ u }}, 7), {{ shares | literal }}))),
    min({{ u }}), max({{ u }})
from {{ units }} where {{ where }}
{% endmacro %}

{% macro propensity_class(u, cuts) %}
1{% for cut in cuts %} + (round({{ u }}, 7) > {{ cut | literal }})::integer{% endfor %}
{% endmacro %}

{# The first in which the model gives some unit next to no chance of responding. #}
{% macro hopeless_replicate(fitted, threshold) %}
select _replicate from ({{ fitted }})
where _u0 < {{ threshold | literal }} and _weight <> 0
order by _replicate limit 1
{% endmacro %}

{% macro inverse_of(responded, propensity) %}
{{ responded }} / {{ propensity }}
{% endmacro %}

{# How far the logarithm of a respondent's weight falls as u rises. #}
{% macro sensitivity(responded, propensity) %}
{{ responded }} * (1 - {{ propensity }})
{% endmacro %}
