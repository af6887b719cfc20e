{# Jackknife replicates, from the active units of active.sql. #}

{#: The jackknife: drop one PSU, and multiply the others of its stratum by n / (n - 1).

    jk1, jkn: every PSU is dropped once; a squared difference counts (1 - f)(n - 1) / n.
    jk2:      all but the first are dropped once; a squared difference counts 1. With two PSUs this
              doubles one and drops the other. With more it is NALS's n - 1 replicates from n PSUs.

    out: unit, its stratum's first and last replicate, its gain there, and where it is dropped #}
{% macro jackknife_units(units, active, count, spare_first) %}
select unit,
    coalesce(start % {{ count }} + 1, 1) as first,
    coalesce(start % {{ count }} + taken, 0) as last,
    coalesce(size / (size - 1), 1) as gain,
    {% if spare_first %}
    if(rank > 1, (start + rank - 2) % {{ count }} + 1, null) as dropped
    {% else %}
    start + rank as dropped
    {% endif %}
from (select unit from {{ units }} union all select 0)
left join {{ active }} using (unit)
{% endmacro %}

{#: What each replicate's squared difference counts in jk1 and jkn: (1 - f)(n - 1) / n, inflated
    where strata with one PSU are given the average variance. #}
{% macro jackknife_coefficients(active) %}
select inflation * (1 - fraction) * (size - 1) / size
from {{ active }}
order by start + rank
{% endmacro %}

{# Whether a group is among the first `psus` that a stratum is dealt to, beginning at `start`. #}
{% macro is_dealt_to(group, start, psus, groups) %}
((({{ group }} - {{ start }}) % {{ groups }} + {{ groups }}) % {{ groups }} < {{ psus }})
{% endmacro %}

{#: Kott's extended delete-a-group jackknife. PSUs are dealt to G groups, stratum by stratum.

    n >= G:  0 in the dropped group, else n / (n - the stratum's PSUs in that group)
    n <  G:  1 - (n - 1) z in the dropped group, 1 + z for the rest of its stratum,
             with z = sqrt(G / ((G - 1) n (n - 1)))

    A squared difference counts (G - 1) / G.   out: unit, factors #}
{% macro grouped_jackknife_factors(active, count) %}
with dealt as (
    select *, (start + rank - 1) % {{ count }} as own,
        size // {{ count }} as in_every_group,
        size % {{ count }} as left_over,
        sqrt({{ count }} / ({{ count - 1 }}e0 * size * (size - 1))) as z
    from {{ active }}
)
select unit, list_transform(range({{ count }}), lambda dropped: case
    when size >= {{ count }} then if(own = dropped, 0, size / (
        size - in_every_group - {{ is_dealt_to("dropped", "start", "left_over", count) }}::integer
    ))
    when own = dropped then 1 - (size - 1) * z
    when {{ is_dealt_to("dropped", "start", "size", count) }} then 1 + z
    else 1
end) as factors
from dealt
{% endmacro %}
