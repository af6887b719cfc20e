{# The selection methods. `frame` is a query, and `order` lists its keys o1, o2, ...

   in:  frame (_row, stratum, amount, o1, o2, ...); plan (stratum, key, units, n)
   out: _row, stratum, amount, expected (hits), hits, and place, which gives the selection order #}

{#: Every unit is taken. #}
{% macro full_selection(frame, order) %}
select _row, stratum, amount, 1e0 as expected, 1::bigint as hits,
    row_number() over (partition by stratum order by {{ order }}) as place
from (
    {{ frame | indent }}
)
{% endmacro %}

{#: Simple random sampling: the n units with the smallest permanent random numbers, so a larger
    sample contains a smaller. #}
{% macro simple_random_sample(frame, plan, random, order) %}
select _row, stratum, amount, n / units as expected, 1::bigint as hits,
    row_number() over (
        partition by stratum
        order by {{ random | indent(8) }}, {{ order }}
    ) as place
from (
    {{ frame | indent }}
)
join {{ plan }} using (stratum)
qualify place <= n
{% endmacro %}

{#: Bernoulli sampling: the units whose permanent random number is below their rate. #}
{% macro bernoulli_sample(frame, random, order) %}
select _row, stratum, amount, rate as expected, 1::bigint as hits,
    row_number() over (partition by stratum order by {{ order }}) as place
from (
    {{ frame | indent }}
)
where {{ random }} < rate or rate = 1
{% endmacro %}

{#: Units that repeated removal takes with certainty. With the largest first, a unit is certain
    while

        its size x the draws that are left >= the total size that is left #}
{% macro certain_units(frame, plan) %}
with sizes as not materialized (
    select _row, stratum, amount from (
        {{ frame | indent(8) }}
    )
),
ranked as (
    select _row, stratum, amount, n,
        row_number() over largest_first as rank,
        sum(amount) over largest_first as taken
    from sizes
    join {{ plan }} using (stratum)
    window largest_first as (
        partition by stratum order by amount desc, _row rows unbounded preceding
    )
),
totals as (
    select stratum, sum(amount) as total from sizes group by all
)
select _row, stratum, amount
from ranked
join totals using (stratum)
where rank <= n and amount::hugeint * (n - rank + 1) >= total - taken + amount
{% endmacro %}

{#: The frame laid end to end: a unit covers (reach - span, reach]. Its span is its size, but
    certain units cover nothing. #}
{% macro size_line(frame, certain, order) %}
with spans as (
    select frame.*, if(certain._row is null, frame.amount, 0) as span
    from (
        {{ frame | indent(8) }}
    ) as frame
    left join {{ certain }} as certain on frame._row = certain._row
)
select _row, stratum, amount, span,
    row_number() over in_order as place,
    sum(span) over in_order as reach
from spans
window in_order as (partition by stratum order by {{ order }} rows unbounded preceding)
{% endmacro %}

{#: For each stratum: the n draws that its certain units leave, the total length of its line, its
    last place, and its start between 0 and 1. The sampling interval is total / n. #}
{% macro sampling_intervals(line, plan, start) %}
with lengths as (
    select stratum, max(reach) as total, count(*) filter (span = 0) as certain, max(place) as last
    from {{ line }}
    group by all
)
select stratum, key, n - certain as n, total, last,
    {{ start | indent }} as start
from lengths
join {{ plan }} using (stratum)
{% endmacro %}

{# The expected hits in a length of the line: length x n / total, and exactly n in all of it. #}
{% macro expected_hits(length) %}
if({{ length }} = total, n, ({{ length }} * n)::double / total::double)
{% endmacro %}

{#: Systematic PPS (FtF 5.3): the hits are the points start, start + 1, ... on the scale of expected
    hits. With equal sizes it is fractional-interval systematic sampling (FtF 8.1). #}
{% macro systematic_sample(line, intervals) %}
select _row, stratum, amount,
    if(span = 0, 1, {{ expected_hits("span::hugeint") }}) as expected,
    if(span = 0, 1,
        floor({{ expected_hits("reach") }} - start)
        - floor({{ expected_hits("(reach - span)") }} - start)
    )::bigint as hits,
    place
from {{ line }}
join {{ intervals }} using (stratum)
where hits > 0
{% endmacro %}

{#: Chromy's (1979) sequential selection. The list is a loop that begins at a unit drawn by PPS.
    After each unit, the hits so far are the whole part of the expected hits so far, or one more.
    With f the fractional part there and g that before the unit:

        f > g:  if not yet one ahead, get ahead with probability (f - g) / (1 - g)
        f < g:  if ahead, stay ahead with probability f / g

    So a unit sets the state or leaves it, whatever the state was, and the state after a unit is
    that of the last unit that set it. Only units that set it or pass a whole number can be hit. #}
{% macro chromy_sample(line, intervals, random) %}
with origins as (
    select stratum, reach - span as origin, place as first
    from {{ line }}
    join {{ intervals }} using (stratum)
    where span > 0 and floor(start * total::double)::hugeint between reach - span and reach - 1
),
looped as (
    select line.* exclude (reach, place), n, total, key,
        if(reach > origin, reach - origin, reach - origin + total) as reach,
        if(place >= first, place - first, place - first + last) as place
    from {{ line }} as line
    join {{ intervals }} using (stratum)
    join origins using (stratum)
    where span > 0
),
units as (
    select _row, stratum, amount, place,
        {{ expected_hits("span::hugeint") }} as expected,
        {{ expected_hits("reach") }} as after,
        {{ expected_hits("(reach - span)") }} as before,
        after - floor(after) as f,
        before - floor(before) as g,
        {{ random | indent(8) }} as u,
        case
            when f > g and u < (f - g) / (1 - g) then 1
            when f < g and u >= f / g then 0
        end as sets
    from looped
),
states as (
    select *, coalesce(last_value(sets ignore nulls) over (
        partition by stratum order by place rows unbounded preceding
    ), 0) as ahead
    from units
    where sets is not null or floor(after) > floor(before)
)
select _row, stratum, amount, expected,
    (floor(after) - floor(before)
        + ahead - lag(ahead, 1, 0) over (partition by stratum order by place))::bigint as hits,
    place
from states
qualify hits > 0
union all
select _row, stratum, amount, 1, 1, place - last - 1
from {{ line }}
join {{ intervals }} using (stratum)
where span = 0
{% endmacro %}
