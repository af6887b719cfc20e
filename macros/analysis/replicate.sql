{# Variance from replicates. A replicate without an estimate is left out, and counted. #}

{% from "analysis/parts.sql" import part_of_replicate, summed_variances %}

{# sqrt(coefficient) x (replicate's estimate - the full sample's).
   in: stat, replicate, estimate #}
{% macro replicate_deviations(estimates, coefficients) %}
select stat, replicate,
    sqrt(({{ coefficients | literal }})[replicate])
        * (estimate - any_value(estimate) filter (replicate = 0) over (partition by stat))
        as deviation
from (
    {{ estimates | indent }}
)
qualify replicate > 0
{% endmacro %}

{#: variance = sum over replicates of coefficient x (replicate's estimate - estimate)^2 #}
{% macro replicate_variance(deviations, parts) %}
{% set squares %}
select stat, {{ part_of_replicate(parts) }} as part, deviation ** 2 as variance,
    (deviation is null)::integer as dropped
from (
    {{ deviations | indent }}
)
{% endset %}
{{ summed_variances(squares, parts) }}
{% endmacro %}

{# The same for every pair, over the replicates that have them all.
   out: part, stat, stat, covariance #}
{% macro replicate_covariance(deviations, parts) %}
with deviations as materialized (
    select * from ({{ deviations }})
    qualify count(deviation) over (partition by replicate) = count(*) over (partition by replicate)
)
select {{ part_of_replicate(parts) }} as part, one.stat, other.stat,
    sum(one.deviation * other.deviation)
from deviations as one join deviations as other using (replicate)
group by all
{% endmacro %}
