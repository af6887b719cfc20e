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
    {{ sql.level_joins("cells", factors, margins, width) | indent }}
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

{% macro rake_start(targets, width) %}
select {{ sql.slot("term", "replicate", width) }} as slot, term, replicate, target,
    if(target = 0, 1, abs(target)) as scale, 1e0 as factor, 0e0 as misfit
from {{ targets }}
{% endmacro %}

{% macro level_joins(cells, factors, margins, width) %}
{% for m in range(1, margins + 1) %}
join {{ factors }} as level_{{ m }} on {{ sql.slot(cells ~ ".t" ~ m, cells ~ ".replicate", width) }} = level_{{ m }}.slot
{% endfor %}
{% endmacro %}

{# The product of the factors of a block's margins. out: cell, replicate, factor #}
{% macro block_factors(block, factors, width) %}
select cells.cell, cells.replicate, 1{% for m in range(1, block.width + 1) %} * level_{{ m }}.factor{% endfor %} as factor
from (select * from {{ block.table }} cross join {{ sql.replicate_numbers(width - 1) }} where cell <> 0) as cells
{{ sql.level_joins("cells", factors, block.width, width) }}
{% endmacro %}

{# When there are nearly as many cells as rows, margins are fitted in blocks, and only this pass
   reads all cells: it gives a block's own cells, weighted by the factors of the other blocks. #}
{% macro block_cells(totals, block, others, width, alone=false) %}
select block.* exclude (cell), replicate, weight
from (
    {% if alone %}
    select {{ block.key }} as cell, replicate, weight from {{ totals }}
    {% else %}
    select slot // {{ width }} as cell, slot % {{ width }} as replicate, weight
    from (
        select {{ sql.slot("source." ~ block.key, "source.replicate", width) }} as slot,
            {{ "sum(" ~ sql.times(["source.weight"] + sql.looked_up(others).split()) ~ ")" if others else sql.net_sum("source.weight") }} as weight
        from {{ totals }} as source
        {{ sql.lookup_joins(others, width, "source.replicate") | indent(8) }}
        group by all
    )
    {% endif %}
) as summed
join {{ block.table }} as block on summed.cell = block.cell
{% endmacro %}

{% macro worst_levels(factors, most) %}
select term, arg_max(replicate, (if(isnan(misfit), 'inf', misfit), -replicate)), max(misfit) as worst
from {{ factors }} group by term order by worst desc, term limit {{ most }}
{% endmacro %}

{% macro full_sample_factors(factors) %}
select factor from {{ factors }} where replicate = 0 order by term
{% endmacro %}
