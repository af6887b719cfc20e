{% from "chain/layers.sql" import slot_of %}
{% from "chain/terms.sql" import level_joins %}
{% from "design/factors.sql" import replicate_numbers %}

{% macro rake_start(targets, width) %}
select {{ slot_of("term", "replicate", width) }} as slot, term, replicate, target,
    if(target = 0, 1, abs(target)) as scale, 1e0 as factor, 0e0 as misfit
from {{ targets }}
{% endmacro %}

{# One sweep of iterative proportional fitting over some margins, in all replicates at once.

       for each margin in turn:  factor(level) <- factor(level) x target(level) / weight now in the level

   in:  cells (t1, t2, ..., replicate, weight) with their level of each margin;
        factors (slot, term, replicate, target, scale, factor, misfit), one row per level and replicate
   out: factors, updated; `misfit` is a level's relative error before it was adjusted.
        With `adjust` false nothing changes, and `misfit` is that of the factors as they stand. #}
{% macro rake_sweep(cells, factors, margins, width, adjust=true) %}
with fitted_1 as materialized (
    select {% for m in range(1, margins + 1) %}level_{{ m }}.slot as slot_{{ m }}, {% endfor %}

        cells.weight{% for m in range(1, margins + 1) %} * level_{{ m }}.factor{% endfor %} as weight
    from {{ cells }} as cells
    {{ level_joins("cells", factors, margins, width) | indent }}
),
{% for m in range(1, margins + 1) %}
margin_{{ m }} as materialized (
    select slot, coalesce(target / nullif(total, 0), 1) as ratio, abs(total - target) / scale as misfit
    from (select slot_{{ m }} as slot, sum(weight) as total from fitted_{{ m if adjust else 1 }} group by all)
    join {{ factors }} using (slot)
),
{% if adjust and not loop.last %}
fitted_{{ m + 1 }} as materialized (
    select {% for later in range(m + 1, margins + 1) %}slot_{{ later }}, {% endfor %}weight * ratio as weight
    from fitted_{{ m }} join margin_{{ m }} on slot_{{ m }} = slot
),
{% endif %}
{% endfor %}
margins as ({% for m in range(1, margins + 1) %}from margin_{{ m }}{{ " union all " if not loop.last }}{% endfor %})
select slot, term, replicate, target, scale,
    factor{{ " * coalesce(ratio, 1)" if adjust }} as factor,
    coalesce(margins.misfit, factors.misfit) as misfit
from {{ factors }} as factors
left join margins using (slot)
{% endmacro %}

{# The product of the factors of a block's margins. out: cell, replicate, factor #}
{% macro block_factors(block, factors, width) %}
select cells.cell, cells.replicate, 1{% for m in range(1, block.width + 1) %} * level_{{ m }}.factor{% endfor %} as factor
from (select * from {{ block.table }} cross join {{ replicate_numbers(width - 1) }} where cell <> 0) as cells
{{ level_joins("cells", factors, block.width, width) }}
{% endmacro %}

{% macro worst_levels(factors, most) %}
select term, arg_max(replicate, (if(isnan(misfit), 'inf', misfit), -replicate)), max(misfit) as worst
from {{ factors }} group by term order by worst desc, term limit {{ most }}
{% endmacro %}

{% macro full_sample_factors(factors) %}
select factor from {{ factors }} where replicate = 0 order by term
{% endmacro %}
