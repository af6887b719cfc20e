{# What is wrong with the factors that a project's own macro returned, if anything. #}
{% macro factor_faults(cells, factors) %}
select cell, replicate, case
    when returned > 1 then 'more than one factor'
    when returned is null then 'no factor'
    when factor < 0 then 'a negative factor'
    else 'a factor that is missing or not finite' end
from {{ cells }}
left join (select cell, replicate, count(*) as returned, min(factor) as factor from {{ factors }} group by all) using (cell, replicate)
where returned > 1 or (weight <> 0 and (isfinite(factor) and factor >= 0) is not true)
order by replicate, cell limit 1
{% endmacro %}

{# Those factors, with 1 for cells that have no weight in a replicate. #}
{% macro completed_factors(cells, factors) %}
select cell, replicate, if(weight = 0, 1, factor) as factor
from (select cell, replicate, weight from {{ cells }})
left join {{ factors }} using (cell, replicate)
{% endmacro %}

{% macro returned_factors(query) %}
select cell::integer as cell, replicate::bigint as replicate, factor::double as factor from (
{{ query }}
)
{% endmacro %}
