{# Drop one PSU, and multiply the others of its stratum by n / (n - 1).

   jk1, jkn: every PSU is dropped once; a squared difference counts (1 - f)(n - 1) / n.
   jk2:      all but the first are dropped once; a squared difference counts 1. With two PSUs this
             doubles one and drops the other. With more it is NALS's n - 1 replicates from n PSUs.

   out: unit, the first and last replicate of its stratum, its gain there, and where it is dropped #}
{% macro jackknife_units(units, active, count, spare_first) %}
select unit,
    coalesce(start % {{ count }} + 1, 1) as first,
    coalesce(start % {{ count }} + taken, 0) as last,
    coalesce(size / (size - 1), 1) as gain,
    {% if spare_first %}if(rank > 1, (start + rank - 2) % {{ count }} + 1, null){% else %}start + rank{% endif %} as dropped
from (select unit from {{ units }} union all select 0)
left join {{ active }} using (unit)
{% endmacro %}

{% macro jackknife_coefficients(active) %}
select inflation * (1 - fraction) * (size - 1) / size from {{ active }} order by start + rank
{% endmacro %}

{# Kott's extended delete-a-group jackknife. PSUs are dealt to G groups, stratum by stratum.

   n >= G:  0 in the dropped group, else n / (n - the stratum's PSUs in that group)
   n <  G:  1 - (n - 1) z in the dropped group, 1 + z for the rest of its stratum,
            with z = sqrt(G / ((G - 1) n (n - 1)))

   A squared difference counts (G - 1) / G. #}
{% macro grouped_jackknife_factors(active, count) %}
select unit, list_transform(range({{ count }}), lambda dropped: case
    when size >= {{ count }} then if(own = dropped, 0,
        size / (size - size // {{ count }} - (((dropped - start) % {{ count }} + {{ count }}) % {{ count }} < size % {{ count }})::integer))
    when own = dropped then 1 - (size - 1) * z
    when ((dropped - start) % {{ count }} + {{ count }}) % {{ count }} < size then 1 + z
    else 1
end) as factors
from (
    select *, (start + rank - 1) % {{ count }} as own, sqrt({{ count }} / ({{ count - 1 }}e0 * size * (size - 1))) as z
    from {{ active }}
)
{% endmacro %}
