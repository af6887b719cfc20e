{# Trimming.

       weight <- clamp(c x weight, low, high)

   with c chosen for each class and replicate so that the class keeps its total. The search for c
   keeps a table, `classes`, with a row for each class and replicate:

   target        the total to keep
   scale         c so far; the solution lies between `below` and `above`
   total, free   the total with that c, and the weight before it of the rows within the limits
   room          what a limit is multiplied by to give the total with every row at that limit
   low, high     the class's limits #}

{% from "chain/layers.sql" import slot_of %}
{% from "chain/limits.sql" import clamped, own_limit %}
{% from "chain/postconditions.sql" import relative_gap %}
{% from "design/factors.sql" import replicate_numbers %}

{# The layer's formula. Rows outside the step, and those dropped from a replicate, stay as is. #}
{% macro trimmed_weight(weight, share, values, key, limits) %}
{% set scaled %}{{ weight }} * {{ values[0] }}{% endset %}
case when {{ key }} = 0 or {{ weight }} = 0 then {{ weight }}
    else {{ clamped(scaled, limits, share) }}
end
{% endmacro %}

{# The formula for `smooth: once` (EFAS 13 to 15). c applies only to the weights that were within
   the limits, and may push some of them outside. #}
{% macro once_trimmed_weight(weight, share, values, key, limits) %}
{% set cut = clamped(weight, limits, share) %}
case when {{ key }} = 0 or {{ weight }} = 0 then {{ weight }}
    when {{ cut }} <> {{ weight }} then {{ cut }}
    else {{ weight }} * {{ values[0] }}
end
{% endmacro %}

{#: Each class's total before trimming, and after cutting its weights to the limits. #}
{% macro totals_after_cut(rows, key, limits, members, width) %}
with cut_rows as (
    select *, {{ clamped("_weight", limits, "_share") }} as cut
    from (
        {{ rows | indent(8) }}
    )
    where _weight <> 0
),
sums as (
    select {{ key }} as cell, _replicate as replicate, sum(_weight) as target, sum(cut) as total,
        sum(if(cut = _weight, _weight, 0)) as free,
        any_value({{ own_limit(limits, "low") }}) as low,
        any_value({{ own_limit(limits, "high") }}) as high,
        {%+ if limits.scaled %}sum(abs(_share)){% else %}count(*){% endif %} as room
    from cut_rows
    group by all
)
select {{ slot_of("cell", "replicate", width) }} as slot, cell, replicate,
    coalesce(target, 0) as target, coalesce(total, 0) as total,
    coalesce(free, 0) as free, coalesce(room, 0) as room, low, high,
    1e0 as scale, 0e0 as below, 'inf'::double as above
from (select distinct t1 as cell from {{ members }} where t1 <> 0)
cross join {{ replicate_numbers(width - 1) }}
left join sums using (cell, replicate)
{% endmacro %}

{#: The next c. The total is piecewise linear in it, so take Newton's step where that stays inside
    what is known to bracket the solution, and halve the bracket where it does not. #}
{% macro next_scales(classes) %}
with bracketed as (
    select * replace (
            if(total < target, scale, below) as below, if(total > target, scale, above) as above),
        scale + (target - total) / nullif(free, 0) as newton
    from {{ classes }}
)
select * exclude (newton) replace (case
    when {{ relative_misfit() }} <= 1e-12 then scale
    when newton > below and newton < above then newton
    when isinf(above) then 2 * scale
    else (below + above) / 2
end as scale)
from bracketed
{% endmacro %}

{#: Each class's total of clamp(c x weight, low, high). #}
{% macro totals_at_scale(rows, key, limits, classes, width) %}
with cut_rows as (
    select slot, _weight, _weight * scale as scaled,
        {{ clamped("scaled", limits, "_share") }} as cut
    from (
        {{ rows | indent(8) }}
    ) as source
    join {{ classes }} on {{ slot_of(key | of("source"), "source._replicate", width) }} = slot
    where _weight <> 0
),
sums as (
    select slot, sum(cut) as total, sum(if(cut = scaled, _weight, 0)) as free
    from cut_rows
    group by slot
)
select classes.* replace (coalesce(sums.total, 0) as total, coalesce(sums.free, 0) as free)
from {{ classes }} as classes
left join sums using (slot)
{% endmacro %}

{% macro relative_misfit() %}
coalesce(abs(total - target) / nullif(abs(target), 0), 0)
{% endmacro %}

{# out: the largest misfit, and the replicates that have one #}
{% macro unsettled_replicates(classes) %}
select max({{ relative_misfit() }}),
    list(distinct replicate order by replicate) filter ({{ relative_misfit() }} > 1e-12)
from {{ classes }}
{% endmacro %}

{#: c for each class and replicate. #}
{% macro trimming_factors(classes, smooth) %}
{% if smooth == "once" %}
select cell, replicate, coalesce(1 + (target - total) / nullif(free, 0), 1) as factor
{% elif smooth == "full" %}
select cell, replicate, scale as factor
{% else %}
select cell, replicate, 1 as factor
{% endif %}
from {{ classes }}
{% endmacro %}

{# The class whose mean weight lies furthest outside the limits, in the full sample if any does.
   out: its definition, the replicate, its mean weight, whether that is within the limits, and the
   range of all classes' means #}
{% macro infeasible_class(classes, members, limits, once) %}
select definition, replicate, target / room as mean, mean between low and high,
    min(target / room) over (), max(target / room) over ()
from {{ classes }}
join (select distinct t1 as cell, definition from {{ members }}) using (cell)
where room > 0
qualify target / room > high * (1 + 1e-13) or target / room < greatest(low, 0) * (1 - 1e-13)
    {% if once %}
    or (free + target - total <= 0 or free = 0) and {{ relative_misfit() }} > 1e-12
    {% endif %}
order by replicate > 0, mean {{ "desc" if limits.high }}, replicate limit 1
{% endmacro %}

{% macro trim_record(units, key, members, factors, before, after, limits) %}
{% set low, high = own_limit(limits, "low"), own_limit(limits, "high") %}
with sums as (
    select {{ key }} as class, count(*) as units,
        count(*) filter (_disposition = 'respondent') as respondents,
        sum({{ before }}) as before,
        count(*) filter ({{ after }} in ({{ low }}, {{ high }})) as cut,
        any_value({{ low }}) as low, any_value({{ high }}) as high
    from {{ units }} where {{ key }} <> 0 group by {{ key }}
)
select class, null, definition, units, respondents, before, null, factor,
    cut || ' at a limit'
    {% for end in limits.columns %}
        || printf('; {{ "min" if end == "low" else "max" }} %.6g', {{ end }})
    {% endfor %}
from sums
join (select distinct t1 as class, definition from {{ members }}) using (class)
join (select cell as class, factor from {{ factors }} where replicate = 0) using (class)
{% endmacro %}

{# For the postcondition: a weight beyond a limit is cut to it. Only smoothing moves others. #}
{% macro cut_misfit(key, limits, smooth) %}
{% set cut = clamped(BEFORE, limits, "_share") %}
case when {{ key }} = 0 or {{ BEFORE }} = 0 then 0
    {% if smooth == "once" %}
    when abs({{ cut }} - {{ BEFORE }}) <= 1e-12 * abs({{ BEFORE }}) then 0
    {% endif %}
    else {{ relative_gap("_weight", cut) }}
end
{% endmacro %}
