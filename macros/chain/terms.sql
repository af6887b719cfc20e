{# Models whose columns are the levels of some variables and some numbers: see `Terms`. #}

{% from "chain/layers.sql" import looked_up, lookup_joins, slot_of %}
{% from "chain/totals.sql" import net_sum %}
{% from "engine/old.sql" import times %}

{# A relation with each block's terms, as <key>_t1, <key>_t2, ... #}
{% macro with_terms(relation, blocks) %}
select source.*{% for block in blocks %}{% set b = loop.index %}{% for t in range(1, block.width + 1) %}, block_{{ b }}.t{{ t }} as {{ block.alias or block.key }}_t{{ t }}{% endfor %}{% endfor %}

from {{ relation }} as source
{% for block in blocks %}
join {{ block.table }} as block_{{ loop.index }} on source.{{ block.key }} = block_{{ loop.index }}.cell
{% endfor %}
{% endmacro %}

{# Sums by pairs of terms, in one pass. Each entry is (row term, column term, value); a term is a
   number or a column of `with_terms`, and a negative row term serves for plain totals.
   out: `by`, row term, column term, sum #}
{% macro term_sums(query, blocks, entries, by="0") %}
{% set values = entries | map(attribute=2) | unique | list %}
with cells as (
    select {% for key in blocks | map(attribute="key") | unique %}{{ key }}, {% endfor %}{{ by }} as _by,
        {%+ for value in values %}sum({{ value }})::double as sum_{{ loop.index }}{{ ", " if not loop.last }}{% endfor %}

    from (
        {{ query | indent(8) }}
    )
    group by all
),
entries as (
    select _by,
        unnest([{{ entries | map(attribute=0) | join(", ") }}]) as a,
        unnest([{{ entries | map(attribute=1) | join(", ") }}]) as b,
        unnest([{% for entry in entries %}sum_{{ values.index(entry[2]) + 1 }}{{ ", " if not loop.last }}{% endfor %}]) as value
    from ({{ with_terms("cells", blocks) | indent }})
)
select _by, a, b, coalesce(sum(value), 0) as value from entries where a <> 0 and b <> 0 group by all
{% endmacro %}

{% macro zero_outside(value, scope) %}
if({{ scope }}, {{ value }}, 0e0)
{% endmacro %}

{# A term as it is numbered when `offset` terms of other models come first. #}
{% macro shifted_term(term, offset) %}
{{ "(" ~ term ~ " + sign(" ~ term ~ ")::integer * " ~ offset ~ ")" if offset else term }}
{% endmacro %}

{% macro level_joins(cells, factors, margins, width) %}
{% for m in range(1, margins + 1) %}
join {{ factors }} as level_{{ m }} on {{ slot_of(cells ~ ".t" ~ m, cells ~ ".replicate", width) }} = level_{{ m }}.slot
{% endfor %}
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
        select {{ slot_of("source." ~ block.key, "source.replicate", width) }} as slot,
            {{ "sum(" ~ times(["source.weight"] + looked_up(others).split()) ~ ")" if others else net_sum("source.weight") }} as weight
        from {{ totals }} as source
        {{ lookup_joins(others, width, "source.replicate") | indent(8) }}
        group by all
    )
    {% endif %}
) as summed
join {{ block.table }} as block on summed.cell = block.cell
{% endmacro %}
