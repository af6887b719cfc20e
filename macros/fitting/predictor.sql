{# The linear predictor x'b, from the coefficients that the solver has for each replicate. #}

{% from "chain/batches.sql" import batch_slot, placed %}
{% from "chain/layers.sql" import lookup_joins, slot_of %}
{% from "chain/terms.sql" import batch_term_totals %}

{#: The categorical part of x'b: the sum of the coefficients of a cell's levels. #}
{% macro block_effects(block, coefficients, width) %}
select {{ slot_of("cell", "replicate", width) }} as slot, cell, replicate, sum(value) as effect
from (
    select cell, unnest([{{ numbered("t", block.width) | listed }}]) as term from {{ block.table }}
)
join {{ coefficients }} using (term)
group by cell, replicate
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

{# The part of x'b that each cell gives, or the slope of a number, in batches; or, `as_factors`,
   the part of exp(x'b). #}
{% macro batch_effects(coefficients, cell_terms, batches, as_factors) %}
select entry, {{ batch_slot("cell", batches) }} as slot,
    {% for j in batches.places %}
    {{ "exp" if as_factors }}(sum(value_{{ j }})) as effect_{{ j }},
    {% endfor %}
from {{ coefficients }} join {{ cell_terms }} using (term)
group by entry, slot
{% endmacro %}

{#: Each term's total of the fitted values, in one pass over the rows for all replicates.
        total(term) = sum over rows of x times the value that weight and x'b give #}
{% macro fitted_totals(rows, terms, cell_terms, effects, link, batches, as_factors) %}
with fitted as (
    select {{ terms.columns | listed }} _batch,
        {% for j in batches.places %}
        {% set weight, share = placed("_weight", j), placed("_share", j) %}
        {% if as_factors %}
        {{ link.of_factor(weight, share, terms.effects_at(j) | join(" * ")) | indent(8) }}
        {% else %}
        {{ link.value(weight, share, linear_predictor(terms.effects_at(j), terms.numbers))
            | indent(8) }}
        {% endif %}
            as fitted_{{ j }},
        {% endfor %}
    from {{ rows | indent }}
    {% for cell in terms.cells %}
    join (from {{ effects }} where entry = {{ loop.index }}) as entry_{{ loop.index }}
        on {{ batch_slot(cell, batches) }} = entry_{{ loop.index }}.slot
    {% endfor %}
)
{{ batch_term_totals("fitted", terms, cell_terms, "fitted", batches) }}
{% endmacro %}

{% macro batches_of(coefficients) %}
select _batch from {{ coefficients }} where term = 0
{% endmacro %}

{% macro absolute_product(factors) %}
abs({{ factors | join(" * ") }})
{% endmacro %}

{# Groups for `term_sums`: the replicates' free rows, then their rows that a limit holds. #}
{% macro held_group(width) %}
_replicate + {{ width }} * _held::integer
{% endmacro %}
