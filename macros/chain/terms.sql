{# Models whose columns, the terms, are the levels of some variables and some numbers.

   A row does not hold its 0s and 1s. It holds its cell in each block of margins, and the block's
   table gives that cell's term in each margin: t1, t2, ... Term 0 is none. #}

{% from "chain/layers.sql" import lookup_joins, slot_of %}
{% from "chain/totals.sql" import net_sum %}
{% from "design/factors.sql" import replicate_numbers %}

{# A relation with each row's terms as columns, named as `Block.columns` says. #}
{% macro with_terms(relation, blocks) %}
select source.*,
    {% for block in blocks %}
    {% set number = loop.index %}
    {% for column in block.columns %}
    block_{{ number }}.t{{ loop.index }} as {{ column }},
    {% endfor %}
    {% endfor %}
from {{ relation }} as source
{% for block in blocks %}
join {{ block.table }} as block_{{ loop.index }}
    on source.{{ block.key }} = block_{{ loop.index }}.cell
{% endfor %}
{% endmacro %}

{#: Sums by pairs of terms, in one pass over the rows: X'WX and the like. Term a is a line of the
    matrix and term b a column; a negative a marks plain totals of b. #}
{% macro term_sums(rows, blocks, entries, by="0") %}
{# Each entry is (a, b, value). A term is a number, or a column of `with_terms`. #}
{% set values = entries | map(attribute=2) | unique | list %}
with cells as (
    select {{ blocks | map(attribute="key") | unique | listed }} {{ by }} as _by,
        {% for value in values %}
        sum({{ value }})::double as sum_{{ loop.index }},
        {% endfor %}
    from (
        {{ rows | indent(8) }}
    )
    group by all
),
entries as (
    select _by,
        unnest([{{ entries | map(attribute=0) | join(", ") }}]) as a,
        unnest([{{ entries | map(attribute=1) | join(", ") }}]) as b,
        unnest([{% for _, _, value in entries %}sum_{{ values.index(value) + 1 }}, {% endfor %}])
            as value
    from (
        {{ with_terms("cells", blocks) | indent(8) }}
    )
)
select _by, a, b, coalesce(sum(value), 0) as value
from entries
where a <> 0 and b <> 0
group by all
{% endmacro %}

{# A numeric term's value: 0 for the rows that the model does not cover. #}
{% macro zero_outside(value, scope) %}
if({{ scope }}, {{ value }}, 0e0)
{% endmacro %}

{# A term as it is numbered when `offset` terms of other models come first. #}
{% macro shifted_term(term, offset) %}
{% if offset %}
({{ term }} + sign({{ term }})::integer * {{ offset }})
{% else %}
{{ term }}
{% endif %}
{% endmacro %}

{# Each cell of a block in each replicate. #}
{% macro replicated_cells(block, width) %}
(select * from {{ block.table }} cross join {{ replicate_numbers(width - 1) }})
{% endmacro %}

{# Joins `cells` to a table with a slot for each term and replicate: level_1 for its first margin,
   level_2 for its second, and so on. #}
{% macro level_joins(by_term, margins, width) %}
{% for term in numbered("cells.t", margins) %}
join {{ by_term }} as level_{{ loop.index }}
    on {{ slot_of(term, "cells.replicate", width) }} = level_{{ loop.index }}.slot
{% endfor %}
{% endmacro %}

{# A block's cells with their terms and their weight in each replicate, from totals by its cells.
   out: t1, t2, ..., replicate, weight #}
{% macro only_block_cells(totals, block) %}
select block.* exclude (cell), replicate, weight
from {{ totals }} as totals
join {{ block.table }} as block on totals.{{ block.key }} = block.cell
{% endmacro %}

{# The same from totals by the cells of several blocks, times the factors of the `others`, which are
   lookups. When there are nearly as many cells as rows, only this pass reads them all. #}
{% macro block_cells(totals, block, others, width) %}
with summed as (
    select {{ slot_of(block.key | of("source"), "source.replicate", width) }} as slot,
        {% if others %}
        sum(source.weight{% for _ in others %} * lookup_{{ loop.index }}.factor{% endfor %})
        {% else %}
        {{ net_sum("source.weight") }}
        {% endif %}
            as weight
    from {{ totals }} as source
    {{ lookup_joins(others, width, "source.replicate") | indent }}
    group by all
)
select block.* exclude (cell), slot % {{ width }} as replicate, weight
from summed
join {{ block.table }} as block on slot // {{ width }} = block.cell
{% endmacro %}
