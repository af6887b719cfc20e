{# Models whose columns are the levels of some variables and some numbers: see `Terms`. #}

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
    from ({{ sql.with_terms("cells", blocks) | indent }})
)
select _by, a, b, coalesce(sum(value), 0) as value from entries where a <> 0 and b <> 0 group by all
{% endmacro %}

{# Numbers computed by the driver, as (replicate, term, value) with terms counted from `first`. #}
{% macro matrix(text, columns, first=1) %}
select position // {{ columns }} as replicate, position % {{ columns }} + {{ first }} as term, value
from (select unnest(numbers) as value, unnest(range(len(numbers))) as position from (select {{ text | literal }}::double[] as numbers))
{% endmacro %}

{# The sum of the coefficients of a cell's levels. in: coefficients by slot, with 0 for term 0 #}
{% macro block_effects(block, coefficients, width) %}
select {{ sql.slot("cells.cell", "cells.replicate", width) }} as slot, cells.cell, cells.replicate,
    0{% for m in range(1, block.width + 1) %} + level_{{ m }}.value{% endfor %} as effect
from (select * from {{ block.table }} cross join {{ sql.replicate_numbers(width - 1) }}) as cells
{{ sql.level_joins("cells", coefficients, block.width, width) }}
{% endmacro %}

{% macro with_slots(query, width) %}
select {{ sql.slot("term", "replicate", width) }} as slot, * from ({{ query }})
{% endmacro %}

{% macro slopes(coefficients, terms) %}
select replicate as slot, 0 as cell, replicate,
    {%+ for _ in terms.numbers %}any_value(value) filter (term = {{ terms.levels + loop.index }}) as slope_{{ loop.index }}{{ ", " if not loop.last }}{% endfor %}

from {{ coefficients }} where term > {{ terms.levels }} group by replicate
{% endmacro %}

{# x'lambda, over the lookups {0}, {1}, ...: one for each block, then one for each number. #}
{% macro predictor(terms) %}
{% for _ in terms.blocks %}{{ " + " if not loop.first }}{{ "{" ~ loop.index0 ~ "}" }}{% endfor %}
{% for number in terms.numbers %} + {{ number }} * {{ "{" ~ (terms.blocks | length + loop.index0) ~ "}" }}{% endfor %}
{% endmacro %}

{# Rows x replicates with the linear predictor _u0 and what `link` makes of it. #}
{% macro fitted(rows, layer, width, link) %}
select *, {{ link }}
from (
    select source.*, {{ layer.apply("", "", sql.looked_up(layer.lookups).split()) }} as _u0
    from (
        {{ rows | indent(8) }}
    ) as source
    {{ sql.lookup_joins(layer.lookups, width) | indent }}
)
{% endmacro %}

{% macro regression_link(logistic) %}
{% if logistic %}
1 / (1 + exp(least(-_u0, 50))) as _g0, _weight * _g0 as fitted, _weight * _g0 * (1 - _g0) as slope
{% else %}
_weight * _u0 as fitted, _weight as slope
{% endif %}
{% endmacro %}

{% macro cell_totals_as_rows(totals, only) %}
select * exclude (replicate, weight), replicate as _replicate, weight as _weight, 1e0 as _share
from {{ totals }}{{ " where replicate in " ~ only | literal if only is not none }}
{% endmacro %}

{% macro zero_outside(value, scope) %}
if({{ scope }}, {{ value }}, 0e0)
{% endmacro %}

{% macro square_matrix(matrix) %}
select (replicate + 1)::integer as term, term::integer as source_term, value from ({{ matrix }}) where value <> 0
{% endmacro %}

{# A term as it is numbered when `offset` terms of other models come first. #}
{% macro shifted_term(term, offset) %}
{{ "(" ~ term ~ " + sign(" ~ term ~ ")::integer * " ~ offset ~ ")" if offset else term }}
{% endmacro %}

{% macro weighted(values, absolute) %}
{{ "abs" if absolute }}(_weight * {{ sql.times(values) }})
{% endmacro %}

{% macro absolute(values) %}
abs({{ sql.times(values) }})
{% endmacro %}

{# Groups for `term_sums`: the replicates' free rows, then their rows that a limit holds. #}
{% macro held_apart(width) %}
_replicate + {{ width }} * _held::integer
{% endmacro %}
