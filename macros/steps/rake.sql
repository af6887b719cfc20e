{# Raking. The solver usually finds it, as calibration with g = exp(u). The rest of this file is
   iterative proportional fitting on cell totals, in all replicates at once.

   cells:   t1, t2, ... (the cell's level of each margin), replicate, weight
   factors: slot, term, replicate, target, scale, factor, misfit; for each level and replicate #}

{% from "chain/layers.sql" import lookup_joins, slot_of %}
{% from "design/factors.sql" import replicate_numbers %}

{#: A cell's raking factor, with coefficients such that every margin is met.
        factor = exp(sum of the coefficients of its levels) #}
{% macro solved_factors(effects) %}
select cell, replicate, exp(effect) as factor from {{ effects }}
{% endmacro %}

{% macro starting_factors(targets, width) %}
select {{ slot_of("term", "replicate", width) }} as slot, term, replicate, target,
    if(target = 0, 1, abs(target)) as scale, 1e0 as factor, 0e0 as misfit
from {{ targets }}
{% endmacro %}

{#: One sweep of raking. For each margin in turn:
        factor(level) <- factor(level) x target(level) / weight now in the level
    `misfit` is a level's relative error before it was adjusted. #}
{% macro rake_sweep(cells, factors, margins, width) %}
with fitted_1 as materialized (
    {{ raked_cells(cells, factors, margins, width) | indent }}
),
{% for m in range(1, margins + 1) %}
margin_{{ m }} as materialized (
    {{ level_ratios(m, m, factors) | indent }}
),
{% if not loop.last %}
fitted_{{ m + 1 }} as materialized (
    select {{ numbered("slot_", margins)[m:] | listed }} weight * ratio as weight
    from fitted_{{ m }} join margin_{{ m }} on slot_{{ m }} = slot
),
{% endif %}
{% endfor %}
margins as ({{ all_margins(margins) }})
select slot, term, replicate, target, scale, factor * coalesce(ratio, 1) as factor,
    coalesce(margins.misfit, factors.misfit) as misfit
from {{ factors }} as factors
left join margins using (slot)
{% endmacro %}

{# The factors as they stand, with the misfit that they leave. #}
{% macro measured_factors(cells, factors, margins, width) %}
with fitted_1 as materialized (
    {{ raked_cells(cells, factors, margins, width) | indent }}
),
{% for m in range(1, margins + 1) %}
margin_{{ m }} as materialized (
    {{ level_ratios(m, 1, factors) | indent }}
),
{% endfor %}
margins as ({{ all_margins(margins) }})
select slot, term, replicate, target, scale, factor,
    coalesce(margins.misfit, factors.misfit) as misfit
from {{ factors }} as factors
left join margins using (slot)
{% endmacro %}

{# Each cell's weight times the factors of its levels. out: slot_1, slot_2, ..., weight #}
{% macro raked_cells(cells, factors, margins, width) %}
{% set levels = numbered("level_", margins) %}
select {% for level in levels %}{{ level }}.slot as slot_{{ loop.index }}, {% endfor +%}
    cells.weight{% for level in levels %} * {{ level }}.factor{% endfor %} as weight
from {{ cells }} as cells
{{ level_joins(factors, margins, width) }}
{% endmacro %}

{# target / total for each level of a margin, with the cells as they are at some turn. #}
{% macro level_ratios(margin, turn, factors) %}
select slot, coalesce(target / nullif(total, 0), 1) as ratio, abs(total - target) / scale as misfit
from (select slot_{{ margin }} as slot, sum(weight) as total from fitted_{{ turn }} group by all)
join {{ factors }} using (slot)
{% endmacro %}

{% macro all_margins(margins) %}
from {{ numbered("margin_", margins) | join(" union all from ") }}
{% endmacro %}

{#: A cell's raking factor: the product of the factors of its levels. #}
{% macro block_factors(block, factors, width) %}
select cells.cell, cells.replicate,
    1{% for level in numbered("level_", block.width) %} * {{ level }}.factor{% endfor %} as factor
from (from {{ block.table }} cross join {{ replicate_numbers(width - 1) }}) as cells
{{ level_joins(factors, block.width, width) }}
{% endmacro %}

{# out: term, the replicate in which it fits worst, and its misfit there #}
{% macro worst_levels(factors, most) %}
select term, arg_max(replicate, (if(isnan(misfit), 'inf', misfit), -replicate)),
    max(misfit) as worst
from {{ factors }} group by term order by worst desc, term limit {{ most }}
{% endmacro %}

{% macro full_sample_factors(factors) %}
select factor from {{ factors }} where replicate = 0 order by term
{% endmacro %}

{# Joins `cells` to a table with a slot for each term and replicate: level_1 for its first margin,
   level_2 for its second, and so on. #}
{% macro level_joins(by_term, margins, width) %}
{% for term in numbered("cells.t", margins) %}
join {{ by_term }} as level_{{ loop.index }}
    on {{ slot_of(term, "cells.replicate", width) }} = level_{{ loop.index }}.slot
{% endfor %}
{% endmacro %}

{# A block's cells with their terms and their weight in each replicate, from totals by the cells of
   all blocks, times the factors of the `others`, which are lookups.
   out: t1, t2, ..., replicate, weight #}
{% macro block_cells(totals, block, others, width) %}
with summed as (
    select {{ slot_of(block.key | of("source"), "source.replicate", width) }} as slot,
        sum(source.weight{% for _ in others %} * lookup_{{ loop.index }}.factor{% endfor %})
            as weight
    from {{ totals }} as source
    {{ lookup_joins(others, width, "source.replicate") | indent }}
    group by all
)
select block.* exclude (cell), slot % {{ width }} as replicate, weight
from summed
join {{ block.table }} as block on slot // {{ width }} = block.cell
{% endmacro %}
