{# What the replicates of the first stage leave out, as contrasts that multiply their factors: see
   `contrast_factors`.

   A contrast is (_row, source, pattern, loading, balance). `balance` is the size of the row's half
   over that of the other half. #}

{% from "design/factors.sql" import replicate_numbers, with_replicate_factors %}
{% from "engine/random.sql" import uniform %}

{#: Contrasts at the first stage. A PSU that is sure of some hits moves only by the share that was
    left to chance. A stratum of random size moves as a whole, by sqrt((1 - f) / n). #}
{% macro first_stage_contrasts(units, design) %}
select _row, _u1 as source, null::bigint as pattern, {{ design.loading(1) }} as loading,
    1e0 as balance
from {{ units }}
where _u1 <> 0 and {{ design.loading(1) }} < 1
union all
select _row, null, 2 * first + 1, {{ design.loading(1) }} * sqrt((1 - fraction) / drawn), 1
from {{ units }}
join (
    select "group", fraction,
        min("group") over unpaired as first, sum(members) over unpaired as drawn
    from {{ design.groups[0] }}
    where open and kind = 'ordinary'
    window unpaired as (partition by label)
) as groups on _g1 = groups."group"
{% endmacro %}

{#: Contrasts at a later stage. Alternate units form two halves, with

        loading = share x sqrt(carried x (1 - f))

    Strata that share a certainty PSU's variance units take turns in which half goes with which. In
    a stratum of random size, 1 / n of the loading's square goes to a move of the whole. #}
{% macro stage_contrasts(stage, members, negligible) %}
with unreplicated as (
    select *, least(share, 1) * sqrt(carried * (1 - fraction)) as loading,
        (members + 1 - half) // 2 as own,
        dense_rank() over (partition by pending order by "group") - 1 as turn
    from {{ members }}
    where fraction < 1 and carried > {{ negligible | literal }} and not replicated
),
contrasts as (
    select stratum, unit,
        if(pending > 0, pending + (half + turn) % 2, null) as source,
        if(pending > 0, null, 2 * "group") as pattern,
        loading * if(pending = 0 and half = 1, -1, 1) * if(open, sqrt(1 - 1 / members), 1)
            as loading,
        own / (members - own) as balance
    from unreplicated
    where members > 1
    union all
    select stratum, unit, null, 2 * "group" + 1, loading / sqrt(members), 1
    from unreplicated
    where open
)
select _row, source, pattern, loading, balance
from {{ stage.rows }}
join contrasts using (stratum, unit)
{% endmacro %}

{# The degrees of freedom that a stage gives the replicates: those of the strata that it is the
   first random stage of, one for each pair of variance units. #}
{% macro stage_freedom(members) %}
select count(distinct if(pending > 0, -pending, "group"))
from {{ members }}
where carried = 1 and fraction < 1 and not replicated
{% endmacro %}

{# Rows with the same contrasts form a cell. With `direct`, a row whose only contrast is a whole
   variance unit needs none: it simply joins that unit.   out: _row, cell, unit, contrasts #}
{% macro contrast_cells(contrasts, direct) %}
with by_row as (
    select _row,
        list_sort(list(
            {'source': source, 'pattern': pattern, 'loading': loading, 'balance': balance}
        )) as contrasts,
        {{ direct | literal }} and count(*) = 1
            and bool_and(source is not null and loading = 1 and balance = 1) as plain,
        min(source) as source
    from (
        {{ contrasts | indent(8) }}
    )
    group by _row
)
select _row,
    if(plain, 0, dense_rank() over (partition by plain order by contrasts))::integer as cell,
    case when plain then source when source is not null then 0 end as unit,
    contrasts
from by_row
{% endmacro %}

{# The number of cells, and the largest loading on a pattern. #}
{% macro contrast_facts(cells) %}
select coalesce(max(cell), 0),
    coalesce(max(list_max([abs(c.loading) for c in contrasts if c.source is null])), 0)
from {{ cells }}
{% endmacro %}

{% macro with_contrast_cells(units, cells, key, direct) %}
select units.*{% if direct %} replace (coalesce(cells.unit, _unit) as _unit){% endif %},
    coalesce(cells.cell, 0) as {{ key }}
from {{ units }} as units
left join {{ cells }} as cells on units._row = cells._row
{% endmacro %}

{# Walsh's signs, which are orthogonal over a power of two of replicates: -1 where the numbers of
   the line and of the replicate share an odd count of bits. Each pattern may be reversed. #}
{% macro pattern_sign(pattern, replicate, lines) %}
{% set key %}{{ pattern }}::varchar{% endset %}
{% set line | trim %}
({{ pattern }} // 2 + {{ pattern }} % 2 * {{ lines // 2 }}) % {{ lines }} + 1
{% endset %}
if({{ uniform(0, "pattern", key) }} < 0.5, 1, -1)
    * (1 - 2 * (bit_count(({{ line }}) & ({{ replicate }} - 1)) % 2))
{% endmacro %}

{# One contrast's factor. `down` is what remains of a move that takes the smaller half down. #}
{% macro contrast_factor(move, balance, down) %}
1 + {{ move }} / sqrt({{ balance }})
    * if(({{ move }} < 0) = ({{ balance }} < 1), {{ down }}, sqrt(2 - {{ down }} ** 2))
{% endmacro %}

{# What rounding leaves of a dropped unit's factor must count as nothing. #}
{% macro snapped_to_zero(factor) %}
if({{ factor }} < 1e-12,
    0, {{ factor }})
{% endmacro %}

{#: What the replicates of the first stage leave out, as a further factor:

        factor = product over a row's contrasts of (1 + loading x d)

    d is the change of a variance unit, `source`, that was set aside for the purpose. Without one it
    is a pattern of signs over all the replicates, scaled so that its squared differences count
    once.

    Halves of n1 and n2 units move by sqrt(n2 / n1) and sqrt(n1 / n2), which keeps their count and
    gives the variance of n1 + n2 units. Where that would take the smaller half below 0, it stops at
    0, and the move in the other direction is enlarged to keep the mean square. `jk2` moves one way
    only, so there the larger half is the one to go down.

    out: cell, replicate, factor #}
{% macro contrast_factors(cells, replicates, step, lines) %}
{% set on_units %}(select *, source as _unit from contrasts where source is not null){% endset %}
with contrasts as (
    select cell, generate_subscripts(contrasts, 1) as contrast, unnest(contrasts, recursive := true)
    from (select distinct cell, contrasts from {{ cells }} where cell > 0)
),
moves as (
    select cell, contrast, balance, _replicate as replicate,
        {% if replicates.method == "jk2" %}
        loading * if(balance = 1, _share - 1, sign(1 - balance) * abs(_share - 1)) as move,
        balance <> 1 as one_way
        {% else %}
        loading * (_share - 1) as move,
        false as one_way
        {% endif %}
    from (
        {{ with_replicate_factors(on_units, replicates) | indent(8) }}
    )
    union all
    select cell, contrast, balance, replicate,
        if(replicate = 0, 0, least(greatest(loading * {{ step | literal }}, -1), 1)
            * {{ pattern_sign("pattern", "replicate", lines) | indent(8) }}),
        false
    from contrasts
    cross join {{ replicate_numbers(replicates.count) }}
    where source is null
),
limited as (
    select *, if(one_way or balance = 1, 1, least(
        sqrt(least(balance, 1 / balance)) / max(abs(move)) over (partition by cell, contrast), 1
    )) as down
    from moves
)
select cell, replicate, product(
    {{ snapped_to_zero(contrast_factor("move", "balance", "down")) | indent }}
) as factor
from limited
group by cell, replicate
{% endmacro %}
