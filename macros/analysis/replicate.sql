{# Variance from replicates. A replicate without an estimate is left out, and counted. #}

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
{% macro replicate_variance(deviations) %}
select stat, sum(deviation ** 2) as variance, count(*) - count(deviation) as dropped
from (
    {{ deviations | indent }}
)
group by stat
{% endmacro %}

{# The same for every pair, over the replicates that have them all. out: stat, stat, covariance #}
{% macro replicate_covariance(deviations) %}
with deviations as materialized (
    select * from ({{ deviations }})
    qualify count(deviation) over (partition by replicate) = count(*) over (partition by replicate)
)
select one.stat, other.stat, sum(one.deviation * other.deviation)
from deviations as one join deviations as other using (replicate)
group by all
{% endmacro %}
