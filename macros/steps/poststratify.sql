{#: Scale each poststratum to its control total (NALS 2, 17; EFAS 7).
        factor = control total / sum of weight x quantity
    in:  totals (key, replicate, weight) by poststratum; targets (term, replicate, target)
    out: cell, replicate, factor #}
{% macro poststratum_factors(totals, key, targets) %}
select term as cell, totals.replicate, coalesce(target / nullif(weight, 0), 1) as factor
from {{ totals }} as totals
join {{ targets }} as targets on {{ key }} = term and totals.replicate = targets.replicate
{% endmacro %}
