{# Pseudo-weights (Chen, Li and Wu 2020). A member of the population joins the opt-in sample with
   the chance p = 1 / (1 + exp(-x'b)). The pseudo-likelihood is greatest where

       sum over the opt-in sample of w x  =  sum over the reference survey of d p x

   The left side varies with the opt-in sample's replicates, and the right with the reference's. #}

{% from "fitting/predictor.sql" import linear_predictor %}

{# The layer's formula: w / p. #}
{% macro pseudo_weight(weight, share, values, scope, numbers) %}
case when {{ scope }} = 0 then {{ weight }}
    else {{ weight }} * (1 + exp(least(-({{ linear_predictor(values, numbers) }}), 50)))
end
{% endmacro %}

{# w (1 - p), by which linearisation weights its regression on x. #}
{% macro sensitivity(before, after) %}
coalesce({{ before }} * (1 - {{ before }} / nullif({{ after }}, 0)), 0)
{% endmacro %}

{% macro mean_weight(units, weight, where) %}
select avg({{ weight }}) from {{ units }} where {{ where }}
{% endmacro %}

{# The reference's rows as one variance unit, which no replicate moves. #}
{% macro as_one_unit(units) %}
select columns(lambda column_name: column_name <> '_unit'), 1 as _unit from {{ units }}
{% endmacro %}

{% macro still_factors(width) %}
select 1 as unit, list_resize([1e0], {{ width }}, 1e0) as factors
{% endmacro %}

{# The reference's rows once for each of these replicates of the opt-in sample. #}
{% macro in_replicates(units, numbers) %}
select *, unnest({{ numbers | literal }}) as _replicate from {{ units }}
{% endmacro %}
