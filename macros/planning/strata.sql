{# What allocation needs to know of the strata. #}

{# Each stratum's population, its rows without one, its standard deviation, and its value of
   `joint`. Several rows give the deviation of their values; a single row states it. #}
{% macro stratum_sizes(relation, stratum, population, sd, joint) %}
select {{ stratum or "_row + 1" }} as stratum,
    sum({{ population or "1e0" }}),
    count(*) - count({{ population or 1 }}),
    {% if sd %}
    if(count(*) > 1, stddev_samp({{ sd }}), min({{ sd }})),
    {% else %}
    null,
    {% endif %}
    min({{ joint or "null" }}::varchar)
from {{ relation }}
group by 1
order by min(_row)
{% endmacro %}
