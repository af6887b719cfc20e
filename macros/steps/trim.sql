{% from "chain/layers.sql" import slot_of %}
{% from "chain/limits.sql" import clamped %}
{% from "design/factors.sql" import replicate_numbers %}

{# With `once` (EFAS 13 to 15), c applies only to the weights that were within the limits, and may
   push some of them outside. A unit dropped from a replicate stays dropped. #}
{% macro trim_formula(key, limits, once) %}
{% set cut = clamped("{weight}", limits, "{share}") %}
case when {{ key }} = 0 or {weight} = 0 then {weight}
{%- if once %} when {{ cut }} <> {weight} then {{ cut }} else {weight} * {0}
{%- else %} else {{ clamped("{weight} * {0}", limits, "{share}") }}{% endif %} end
{% endmacro %}

{# Before any scaling: each class's total, the total after cutting, and how far the limits reach. #}
{% macro trim_start(rows, key, limits, cells, width) %}
select {{ slot_of("cell", "replicate", width) }} as slot, cell, replicate,
    coalesce(target, 0) as target, coalesce(total, 0) as total, coalesce(free, 0) as free, coalesce(room, 0) as room,
    1e0 as scale, 0e0 as below, 'inf'::double as above
from (select distinct t1 as cell from {{ cells }} where t1 <> 0)
cross join {{ replicate_numbers(width - 1) }}
left join (
    select {{ key }} as cell, _replicate as replicate, sum(_weight) as target, sum(cut) as total,
        sum(if(cut = _weight, _weight, 0)) as free,
        {{ "sum(abs(_share))" if limits.scaled else "count(*)" }} as room
    from (select *, {{ clamped("_weight", limits, "_share") }} as cut from ({{ rows }}) where _weight <> 0)
    group by all
) using (cell, replicate)
{% endmacro %}

{# The total is piecewise linear in c. Take Newton's step where it stays inside what is known to
   bracket the solution, and halve the bracket where it does not. #}
{% macro trim_step(state) %}
with bracketed as (
    select * replace (if(total < target, scale, below) as below, if(total > target, scale, above) as above),
        scale + (target - total) / nullif(free, 0) as newton
    from {{ state }}
)
select * exclude (newton) replace (case
    when {{ trim_misfit() }} <= 1e-12 then scale
    when newton > below and newton < above then newton
    when isinf(above) then 2 * scale
    else (below + above) / 2
end as scale)
from bracketed
{% endmacro %}

{% macro trim_totals(rows, key, limits, state, width) %}
select state.* replace (coalesce(sums.total, 0) as total, coalesce(sums.free, 0) as free)
from {{ state }} as state
left join (
    select slot, sum(cut) as total, sum(if(cut = scaled, _weight, 0)) as free
    from (
        select slot, _weight, _weight * scale as scaled, {{ clamped("scaled", limits, "_share") }} as cut
        from ({{ rows }}) as source
        join {{ state }} on {{ slot_of("source." ~ key, "source._replicate", width) }} = slot
        where _weight <> 0
    )
    group by slot
) as sums using (slot)
{% endmacro %}

{% macro trim_misfit() %}
coalesce(abs(total - target) / nullif(abs(target), 0), 0)
{% endmacro %}

{% macro trim_open(state) %}
select max({{ trim_misfit() }}), list(distinct replicate order by replicate) filter ({{ trim_misfit() }} > 1e-12)
from {{ state }}
{% endmacro %}

{% macro trim_factors(state, smooth) %}
select cell, replicate, {{ {"full": "scale", "once": "coalesce(1 + (target - total) / nullif(free, 0), 1)", "none": "1"}[smooth] }} as factor
from {{ state }}
{% endmacro %}

{# The class whose mean weight lies furthest outside the limits, in the full sample if any does. #}
{% macro trim_infeasible(state, members, limits, once) %}
select definition, replicate, target / room as mean,
    min(target / room) over (), max(target / room) over ()
from {{ state }}
join (select distinct t1 as cell, definition from {{ members }}) using (cell)
where room > 0
qualify target / room > {{ (limits.high or "inf") | literal }}::double * (1 + 1e-13) or target / room < {{ (limits.low or 0) | literal }} * (1 - 1e-13)
    {% if once %}or (free + target - total <= 0 or free = 0) and {{ trim_misfit() }} > 1e-12{% endif %}

order by replicate > 0, mean {{ "desc" if limits.high }}, replicate limit 1
{% endmacro %}

{% macro trim_record(units, key, members, factors, before, after, limits) %}
select class, null, definition, units, respondents, before, after, factor, cut || ' at a limit'
from (
    select {{ key }} as class, count(*) as units, count(*) filter (_disposition = 'respondent') as respondents,
        sum({{ before }}) as before, sum({{ after }}) as after,
        count(*) filter ({{ after }} in {{ [limits.low or -1.0, limits.high or -1.0] | literal }}) as cut
    from {{ units }} where {{ key }} <> 0 group by {{ key }}
)
join (select distinct t1 as class, definition from {{ members }}) using (class)
join (select cell as class, factor from {{ factors }} where replicate = 0) using (class)
{% endmacro %}
