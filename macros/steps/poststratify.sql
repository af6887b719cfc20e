{#: Scale each poststratum to its control total (NALS 2, 17; EFAS 7).
        factor = control total / sum of weight x quantity
    in:  totals (term, replicate, weight) and targets (term, replicate, target) by poststratum
    out: cell, replicate, factor #}
{% macro poststratum_factors(totals, targets) %}
select term as cell, replicate, coalesce(target / nullif(weight, 0), 1) as factor
from {{ totals }} join {{ targets }} using (term, replicate)
{% endmacro %}
