{# Scale each class to a given total, or to its number of units.

       factor = total / weight of the class

   in: cells   out: cell, replicate, factor #}
{% macro normalizing_factors(cells, total) %}
with cells as (
    {{ cells | indent }}
),
classes as (
    select class, replicate, {{ total | literal if total else "sum(units)" }} as target, sum(weight) as weight
    from cells
    group by class, replicate
)
select cell, replicate, coalesce(target / nullif(classes.weight, 0), 1) as factor
from cells
join classes using (class, replicate)
{% endmacro %}

{% macro common_factor(factors) %}
select max(factor) from {{ factors }} where replicate = 0 and cell <> 0
{% endmacro %}
