{# From the units drawn to the stored sample: reserves, replacements, and probabilities. #}

{% from "engine/relations.sql" import constants %}

{# `round` is 0 for the sample itself and counts the rounds of replacements. `pair` is a unit's rank
   in the frame's order among those of its round, which pairs a unit with its replacements. #}
{% macro drawn_units(selected, frame, id, order, round) %}
select selected.*, {{ id }} as id, {{ round }} as round,
    row_number() over (partition by selected.stratum order by {{ order }}) as pair
from {{ frame }} as frame
join ({{ selected }}) as selected on frame._row = selected._row
{% endmacro %}

{# Set reserves aside (FtF 10.1.2): a systematic subsample of the units not taken with certainty,
   released in random order; for `srs`, the units with the next random numbers. Those that stay in
   the sample have the further probability (drawn - held back) / drawn. `releases` lists each stratum,
   how many it releases, and whether sample and reserve just use it up, so that none is a certainty.

   A replacement takes its unit's place, as if it had been drawn first: with the expected hits that
   its own size had in that draw, and the unit's hits as far as those allow.
   out: each drawn unit with `active`, and `expected` as it now stands #}
{% macro fielded_units(drawn, plan, releases, reserve, last_first, start, random, swaps, capped) %}
with ranked as (
    select drawn.*, key, released, round = 0 and (expected < 1 or used_up) as open,
        count(*) filter (open) over (partition by stratum) as drawn_open,
        count(*) filter (open) over (partition by stratum order by place rows unbounded preceding) as rank
    from {{ drawn }} as drawn
    join {{ plan }} using (stratum)
    join ({{ constants({"stratum": "integer", "released": "bigint", "used_up": "boolean"}, releases) }}) using (stratum)
),
marked as (
    select *, if(drawn_open > {{ reserve }}, {{ reserve }}, 0) as held,
        open and {% if last_first %}rank > drawn_open - held{% else %}floor(rank * held / drawn_open - {{ start }}) > floor((rank - 1) * held / drawn_open - {{ start }}){% endif %} as reserved
    from ranked
),
released as (
    select *, if(reserved, row_number() over (partition by stratum, reserved order by {{ "rank" if last_first else random }}), null) as release_order,
        if(open, (drawn_open - greatest(held - released, 0)) / drawn_open, 1) as kept
    from marked
),
originals as (
    select stratum, pair, id as original, hits as original_hits, expected >= 1 as was_certain,
        {# A certainty's expected hits may be cut at 1, so the stratum's rate is the largest. #}
        max(expected * kept / amount) over (partition by stratum) as per_amount,
        row_number() over (order by stratum, place) as selection_order
    from released where round = 0
),
swaps as (
    select stratum, pair, count(*) as swapped, max(round) as last_swapped
    from released where id in (select unnest({{ swaps | literal }}::varchar[])) group by all
)
select _row, stratum, id, round, selection_order, release_order, held, swapped, last_swapped,
    if(round = 0, null, original) as replaces,
    if(round = 0, expected * kept, as_first) as expected,
    if(round = 0, original_hits, greatest(least(original_hits, ceil(as_first - 1e-9)), floor(as_first + 1e-9), 1))::bigint as hits,
    round = coalesce(swapped, 0) and coalesce(release_order <= released, true) as active,
    was_certain
from released
join originals using (stratum, pair)
left join swaps using (stratum, pair),
lateral (select {{ "least(per_amount * amount, 1)" if capped else "per_amount * amount" }} as as_first)
{% endmacro %}

{% macro fielding_faults(fielded, reserve) %}
select (select list(id) from {{ fielded }}),
    (select min(id) from {{ fielded }} where round = 0 and swapped <> last_swapped + 1),
    (select min(id) from (select arg_min(id, round) as id from {{ fielded }} group by selection_order having max(swapped) > max(round))),
    (select count(distinct stratum) from {{ fielded }} where held < {{ reserve }}),
    (select list(replaces order by replaces) from {{ fielded }} where active and round > 0 and was_certain)
{% endmacro %}

{# The stored sample. `above` is the stage above or the phase before, whose columns are _h1, _h2, ...:
   see `INHERITED` in sampling/columns.py. `columns` maps the frame's columns to their names here. #}
{% macro sample_rows(frame, fielded, strata, columns, above, phase, probabilities, population, extras, active) %}
{% set hits_above, probability_above, stratum_above, psu_above, certain_above, ssu_above = "_h1", "_h2", "_h3", "_h4", "_h5", "_h6" %}
select {% for column, wanted in columns.items() %}frame.{{ column | name }} as {{ wanted | name }}, {% endfor %}

    {% if not above %}
    unit.expected as selection_probability, unit.hits,
    {% elif phase %}
    {{ probability_above }} * unit.expected as selection_probability, {{ hits_above }} * unit.hits as hits,
    {% else %}
    {# A parent hit twice counts once here, with its hits; they must not be counted again. #}
    {{ probability_above }} / {{ hits_above }} * unit.expected as selection_probability, unit.hits,
    {% endif %}
    unit.expected as stage_probability, unit.hits as stage_hits,
    {% for p in range(1, probabilities) %}_h{{ 7 + p }} as probability_{{ p }}, {% endfor %}

    unit.expected{{ " / " ~ hits_above if above and not phase }} as probability_{{ probabilities }},
    unit.selection_order, unit.expected >= 1 - 1e-12 as certainty,
    {% if not above %}
    strata.label as design_stratum, unit.selection_order as design_psu, unit.expected >= 1 - 1e-12 as design_certainty,
    unit.selection_order as design_ssu{{ ", strata.units as design_population" if population }}
    {% else %}
    {{ stratum_above }} as design_stratum, {{ psu_above }} as design_psu,
    {{ certain_above }}{{ " and unit.expected >= 1 - 1e-12" if phase and above == 1 }} as design_certainty,
    {{ "unit.selection_order" if above == 1 and not phase else ssu_above }} as design_ssu
    {% endif %}
    {% for extra in extras %}, unit.{{ extra }}{% endfor %}

from {{ frame }} as frame
join {{ fielded }} as unit on frame._row = unit._row
join {{ strata }} as strata on unit.stratum = strata.stratum
where {{ "" if active else "not " }}unit.active
order by unit.selection_order, unit.round
{% endmacro %}

{# What a later draw is compared with. `parent` is the unit's parent, if it has one. #}
{% macro draw_record(drawn, strata, parent_keys) %}
select id, round, hits, expected, array_to_string(level[:{{ parent_keys }}], '/') as parent
from {{ drawn }} join {{ strata }} using (stratum)
{% endmacro %}

{# How a draw differs from an earlier one. Parents that only one of them has are no redraw. #}
{% macro draw_changes(earlier, later, by_parent) %}
select count(*) filter (later.id is null), min(earlier.id, 5) filter (later.id is null),
    count(*) filter (earlier.id is null), min(later.id, 5) filter (earlier.id is null),
    count(*) filter (changed), min(later.id, 5) filter (changed)
from (from {{ earlier }}{{ " where parent in (select parent from " ~ later ~ ")" if by_parent }}) as earlier
full join (from {{ later }}{{ " where parent in (select parent from " ~ earlier ~ ")" if by_parent }}) as later on earlier.id = later.id,
lateral (select earlier.hits <> later.hits or earlier.round <> later.round or abs(earlier.expected / later.expected - 1) > 1e-9 as changed)
{% endmacro %}

{% macro parent_rates(sample, keys) %}
select {% for key in keys %}{{ key.name | name }}, {% endfor %}min(stage_probability) as _x0, max(stage_probability) as _x1, 0 as _row
from {{ sample }} group by all
{% endmacro %}

{# A parent that had no listings has no rate; all that is found there is taken. #}
{% macro borrowed_rate() %}
coalesce(_x0, 1e0)
{% endmacro %}
