{% from "chain/layers.sql" import looked_up, lookup_joins, slot_of %}
{% from "chain/terms.sql" import level_joins %}
{% from "design/factors.sql" import replicate_numbers %}
{% from "engine/old.sql" import times %}

{# Numbers computed by the driver, as (replicate, term, value) with terms counted from `first`. #}
{% macro matrix_entries(text, columns, first=1) %}
select position // {{ columns }} as replicate, position % {{ columns }} + {{ first }} as term, value
from (select unnest(numbers) as value, unnest(range(len(numbers))) as position from (select {{ text | literal }}::double[] as numbers))
{% endmacro %}

{# The sum of the coefficients of a cell's levels. in: coefficients by slot, with 0 for term 0 #}
{% macro block_effects(block, coefficients, width) %}
select {{ slot_of("cells.cell", "cells.replicate", width) }} as slot, cells.cell, cells.replicate,
    0{% for m in range(1, block.width + 1) %} + level_{{ m }}.value{% endfor %} as effect
from (select * from {{ block.table }} cross join {{ replicate_numbers(width - 1) }}) as cells
{{ level_joins("cells", coefficients, block.width, width) }}
{% endmacro %}

{% macro with_slots(query, width) %}
select {{ slot_of("term", "replicate", width) }} as slot, * from ({{ query }})
{% endmacro %}

{% macro slope_table(coefficients, terms) %}
select replicate as slot, 0 as cell, replicate,
    {%+ for _ in terms.numbers %}any_value(value) filter (term = {{ terms.levels + loop.index }}) as slope_{{ loop.index }}{{ ", " if not loop.last }}{% endfor %}

from {{ coefficients }} where term > {{ terms.levels }} group by replicate
{% endmacro %}

{# x'lambda, over the lookups {0}, {1}, ...: one for each block, then one for each number. #}
{% macro linear_predictor(terms) %}
{% for _ in terms.blocks %}{{ " + " if not loop.first }}{{ "{" ~ loop.index0 ~ "}" }}{% endfor %}
{% for number in terms.numbers %} + {{ number }} * {{ "{" ~ (terms.blocks | length + loop.index0) ~ "}" }}{% endfor %}
{% endmacro %}

{# Rows x replicates with the linear predictor _u0 and what `link` makes of it. #}
{% macro fitted_rows(rows, layer, width, link) %}
select *, {{ link }}
from (
    select source.*, {{ layer.apply("", "", looked_up(layer.lookups).split()) }} as _u0
    from (
        {{ rows | indent(8) }}
    ) as source
    {{ lookup_joins(layer.lookups, width) | indent }}
)
{% endmacro %}

{% macro cell_totals_as_rows(totals, only) %}
select * exclude (replicate, weight), replicate as _replicate, weight as _weight, 1e0 as _share
from {{ totals }}{{ " where replicate in " ~ only | literal if only is not none }}
{% endmacro %}

{% macro weighted_value(values, absolute) %}
{{ "abs" if absolute }}(_weight * {{ times(values) }})
{% endmacro %}

{% macro absolute_value(values) %}
abs({{ times(values) }})
{% endmacro %}

{# Groups for `term_sums`: the replicates' free rows, then their rows that a limit holds. #}
{% macro held_group(width) %}
_replicate + {{ width }} * _held::integer
{% endmacro %}
