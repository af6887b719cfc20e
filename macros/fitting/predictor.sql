{# The linear predictor x'b, from the coefficients that the solver has for each replicate. #}

{% from "chain/layers.sql" import lookup_joins, slot_of %}
{% from "chain/terms.sql" import level_joins, replicated_cells %}

{# A matrix that comes as the text of one list, line by line. out: line (from 0), place, value #}
{% macro matrix_entries(text, columns) %}
select position // {{ columns }} as line, position % {{ columns }} as place, value
from (
    select unnest(numbers) as value, unnest(range(len(numbers))) as position
    from (select {{ text | literal }}::double[] as numbers)
)
{% endmacro %}

{# The matrix has a line for each replicate, which starts with a 0 for term 0. #}
{% macro coefficient_table(text, terms, width) %}
select {{ slot_of("place", "line", width) }} as slot, line as replicate, place as term, value
from ({{ matrix_entries(text, terms.count + 1) }})
{% endmacro %}

{#: The categorical part of x'b: the sum of the coefficients of a cell's levels. #}
{% macro block_effects(block, coefficients, width) %}
select {{ slot_of("cells.cell", "cells.replicate", width) }} as slot, cells.cell, cells.replicate,
    0{% for level in numbered("level_", block.width) %} + {{ level }}.value{% endfor %} as effect
from {{ replicated_cells(block, width) }} as cells
{{ level_joins(coefficients, block.width, width) }}
{% endmacro %}

{# The coefficients of the numbers, as a lookup that all rows share. #}
{% macro slope_table(coefficients, terms) %}
select replicate as slot, 0 as cell, replicate,
    {% for _ in terms.numbers %}
    any_value(value) filter (term = {{ terms.levels + loop.index }}) as slope_{{ loop.index }},
    {% endfor %}
from {{ coefficients }}
where term > {{ terms.levels }}
group by replicate
{% endmacro %}

{# `values` holds each block's effect, and then the slope of each of the row's `numbers`. #}
{% macro linear_predictor(values, numbers) %}
{% set blocks = values | length - numbers | length %}
{{ values[:blocks] | join(" + ") }}
{%- for number, slope in zip(numbers, values[blocks:]) %} + {{ number }} * {{ slope }}{% endfor %}
{% endmacro %}

{# The units with the full sample's x'b. #}
{% macro with_predictor(units, predictor, column, width) %}
select source.*, {{ linear_predictor(predictor.values, predictor.numbers) }} as {{ column }}
from {{ units }} as source
{{ lookup_joins(predictor.lookups, width, "0") }}
{% endmacro %}

{# Rows x replicates with x'b as _u0, and what a link of links.sql makes of it. #}
{% macro fitted_rows(rows, predictor, width, link) %}
select *,
    {{ link | indent }}
from (
    select source.*, {{ linear_predictor(predictor.values, predictor.numbers) }} as _u0
    from (
        {{ rows | indent(8) }}
    ) as source
    {{ lookup_joins(predictor.lookups, width) | indent }}
)
{% endmacro %}

{# Where all rows of a cell get one factor, the cell's total stands for them. #}
{% macro cell_totals_as_rows(totals, only) %}
select * exclude (replicate, weight), replicate as _replicate, weight as _weight, 1e0 as _share
from {{ totals }}
{% if only is not none %}
where replicate in {{ only | literal }}
{% endif %}
{% endmacro %}

{% macro absolute_product(factors) %}
abs({{ factors | join(" * ") }})
{% endmacro %}

{# Groups for `term_sums`: the replicates' free rows, then their rows that a limit holds. #}
{% macro held_group(width) %}
_replicate + {{ width }} * _held::integer
{% endmacro %}
