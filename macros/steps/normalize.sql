{#: Scale each class to a given total, or to its number of units.
        factor = total / weight of the class
    in: cells   out: cell, replicate, factor #}
{% macro normalizing_factors(cells, total) %}
with cells as (
    {{ cells | indent }}
),
classes as (
    select class, replicate, sum(weight) as weight,
        {%+ if total %}{{ total | literal }}{% else %}sum(units){% endif %} as target
    from cells
    group by class, replicate
)
select cell, replicate, coalesce(target / nullif(classes.weight, 0), 1) as factor
from cells
join classes using (class, replicate)
{% endmacro %}

{# The full sample's factor, where there is one class. #}
{% macro common_factor(factors) %}
select max(factor) from {{ factors }} where replicate = 0 and cell <> 0
{% endmacro %}

{% macro own_factor(before, after) %}
coalesce({{ after }} / nullif({{ before }}, 0), 1)
{% endmacro %}

{# For the postcondition. A class that a replicate has dropped has no target there. #}
{% macro normalizing_targets(cells, total) %}
select class as term, replicate,
    {%+ if total %}{{ total | literal }}{% else %}sum(units)::double{% endif %} as target
from (
    {{ cells | indent }}
)
group by class, replicate
having sum(weight) <> 0
{% endmacro %}
