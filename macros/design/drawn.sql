{# The design of a drawn sample, from what its draws recorded: see `selected_units` in
   sampling/lineage.sql. #}

{% from "sampling/lineage.sql" import unit_paths %}

{#: A phase and the draw that it thins, as one draw with the phase's strata. Its sampling fraction
    is the product of theirs, for each unit if the units had their `own_rates`. #}
{% macro thinned_units(before, phase, own_rates) %}
select later.unit, earlier.above, later.stratum, later.label, later.id, later.extent,
    case
        when earlier.share = 0 then later.share
        when later.share = 0 then earlier.share
        else 1
    end as share,
    later.fraction * min(if(earlier.share = 0, 1, earlier.fraction))
        over (partition by later.{{ "unit" if own_rates else "stratum" }}) as fraction
from {{ phase }} as later
join {{ before }} as earlier on later.above = earlier.unit
{% endmacro %}

{# Units and strata of different draws are told apart by the draw's number. #}
{% macro number_in_draw(draw, column) %}
{{ draw.number }} * 10000000000 + {{ column }}
{% endmacro %}

{#: The units of all draws. A small sampling fraction above a further stage is left out: sampling
    with replacement then accounts for that stage as well. `name` is what another round knows the
    unit by.

    In Poisson sampling each unit has the correction of its own rate p. Its stratum has that of the
    least rate f, and the unit's share is multiplied by sqrt((1 - p) / (1 - f)). #}
{% macro drawn_stages(draws, negligible) %}
{% for draw in draws %}
select {{ draw.depth }} as depth, {{ draw.selection.name | literal }} as sample, unit as number,
    {{ number_in_draw(draw, "unit") }} as unit,
    {{ number_in_draw(draw, "stratum") }} as stratum,
    label, extent,
    {% if draw.selection.method == "bernoulli" %}
    if(rate < 1, min(rate) over (partition by stratum), 1) as fraction,
    if(rate < 1, share * sqrt((1 - rate) / (1 - min(rate) over (partition by stratum))), 0)
        as share,
    {% else %}
    rate as fraction, share,
    {% endif %}
    {{ draw.open | literal }}{{ " or open" if draw.selection.rounded }} as open,
    {{ draw.corrected | literal }} as corrected,
    {% if draw.depth > 1 %}
    'stage {{ draw.depth }}/' || id as name
    {% else %}
    id as name
    {% endif %}
from (
    select *, {%+ if draw.last %}fraction{% else -%}
        if(fraction > {{ negligible | literal }}, fraction, 0){% endif %} as rate
    from {{ draw.selection.units }}
)
{% if not loop.last %}
union all
{% endif %}
{% endfor %}
{% endmacro %}

{# Every way down the draws that ends: in a unit of a sample that is weighted, or earlier, in a unit
   with nothing drawn from it.   out: source, number, the sample and unit above the first, path #}
{% macro path_ends(ends) %}
{% for end in ends %}
select {{ end.source | literal }}::varchar as source, unit as number,
    {{ end.draws[0].under | literal }}::varchar as under, draw_1.above as top,
    [
        {% for draw, row in zip(end.draws, numbered("draw_", end.draws | length)) %}
        {{ number_in_draw(draw, "unit" | of(row)) }},
        {% endfor %}
    ] as path
from (
    {{ unit_paths(end.draws | map(attribute="selection") | list) | indent }}
)
where true
    {% for below in end.below %}
    and unit not in (select above from {{ below }})
    {% endfor %}
{% if not loop.last %}
union all
{% endif %}
{% endfor %}
{% endmacro %}

{# Each path with its row of the weight. One that has none gets a negative number: it is absent. #}
{% macro row_paths(ends, units, source) %}
select coalesce(_row, -1 - row_number() over (order by path)) as _row, under, top, path
from (
{{ ends }}
) as ends
left join (select _row, selection_order, {{ source }} as source from {{ units }}) as present
    on ends.source = present.source and number = selection_order
{% endmacro %}

{# Absent units, with the columns that they have in the first stage's sample. #}
{% macro absent_units(paths, draws) %}
{% for draw, columns in draws %}
select paths._row,
    {% for column in columns %}
    try_cast(first.{{ column.name | name }} as {{ column.type }}) as {{ column.name | name }},
    {% endfor %}
from {{ paths }} as paths
join {{ draw.selection.rows }} as first
    on paths.path[1] = {{ number_in_draw(draw, "first.selection_order") }}
where paths._row < 0
{% if not loop.last %}
union all by name
{% endif %}
{% endfor %}
{% endmacro %}

{# Absent units of a linked weight, with their parent's place in the design. #}
{% macro absent_children(paths, parents, source, columns) %}
select paths._row, {{ columns | of("parent") | listed }}
from {{ paths }} as paths
join {{ parents }} as parent on paths.top = parent.selection_order
    {% if source %}
    and paths.under = parent.{{ source }}
    {% endif %}
where paths._row < 0
{% endmacro %}

{#: The first stage in the terms of a declared design. A take-all stratum of a `corrected` draw is
    one that was fully sampled; elsewhere a unit with no share left to chance is a certainty. So is
    one whose extra hit is all that chance decided in its stratum, as nothing can be compared with
    it.

        population = certainties + other units / their sampling fraction #}
{% macro drawn_first_stage(stages) %}
with psus as (
    select *,
        share > 0 and share < 1 and count(*) filter (share > 0) over (partition by stratum) = 1
            as alone
    from {{ stages }}
    where depth = 1
),
judged as (
    select * replace (if(alone, 0, share) as share),
        (share = 0 or alone) and not corrected as certain
    from psus
)
select unit, sample, label, number, certain, if(share = 0, 1, share) as share, open, name, alone,
    count(*) filter (certain) over stratum
        + count(*) filter (not certain) over stratum
        / nullif(min(fraction) filter (not certain) over stratum, 0) as population
from judged
window stratum as (partition by stratum)
{% endmacro %}

{# The part of the squared shares that lies above 1, which replicates leave out. #}
{% macro share_above_one(stages) %}
select coalesce(sum(greatest(share ** 2 - 1, 0)) / sum(share ** 2), 0)
from {{ stages }}
where sample in (select sample from {{ stages }} where share > 1)
{% endmacro %}

{% macro first_stage_facts(first) %}
select count(distinct sample) > 1, bool_or(certain), bool_or(share <> 1), bool_or(open),
    count(*) filter (alone)
from {{ first }}
{% endmacro %}

{# The units with their PSU's values. `columns` maps those of `first` to the names wanted. #}
{% macro with_first_stage(units, paths, first, columns) %}
select units.*,
    {% for column, wanted in columns.items() %}
    first.{{ column }} as {{ wanted }},
    {% endfor %}
from {{ units }} as units
join {{ paths }} as paths on units._row = paths._row
join {{ first }} as first on paths.path[1] = first.unit
{% endmacro %}

{# A later stage: see stages.sql. #}
{% macro drawn_stage(paths, stages, place) %}
select _row, stratum, unit, share, fraction, open, true as sampled, name, label, extent
from {{ paths }}
join {{ stages }} on path[{{ place }}] = unit
{% endmacro %}
