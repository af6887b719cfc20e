{#: Move the weight of units of unknown eligibility to the known units of their class (EFAS 9).
        factor = weight of the class / weight of its units of known eligibility
    Duplicate listings are known from the frame. They stay out of the cells, and keep their weight.
    in: cells   out: cell, replicate, factor #}
{% macro eligibility_factors(cells) %}
with cells as (
    {{ cells | indent }}
),
classes as (
    select class, replicate,
        sum(weight) as sampled,
        sum(weight) filter (disposition <> 'unknown') as known
    from cells
    group by class, replicate
)
select cell, replicate,
    if(disposition = 'unknown', 0, coalesce(sampled / nullif(known, 0), 1)) as factor
from cells
join classes using (class, replicate)
{% endmacro %}
