{# Weighted totals by group, in the full sample and in every replicate. Steps and estimates all
   start here.

       total(group, replicate) = sum over rows of weight(row, replicate) x value

   `chain/totals.py` chooses the quickest way that holds for the chain.

   in:  units; `keys` and `values` map output names to expressions over them
   out: the keys, replicate, and one column for each value

   Inside, the keys are _e1, _e2, ... and the values _h1, _h2, ... #}

{% from "chain/batches.sql" import batch_rows, one_by_one %}
{% from "chain/layers.sql" import through_layers %}
{% from "design/factors.sql" import with_replicate_factors %}

{#: Weighted totals in each replicate, from every row's weight there. #}
{% macro totals_by_row(units, chain, keys, values, where, batches) %}
with selected as not materialized (
    {{ selected_values(units, chain, keys, values, where) | indent }}
),
{{ replicated_sums("selected", chain.replicates, chain.layers, keys, values, batches) }}
{% endmacro %}

{#: Weighted totals in each replicate. Rows that share every factor are added up first. #}
{% macro totals_by_cell(units, chain, keys, values, where, batches) %}
with selected as (
    {{ selected_values(units, chain, keys, values, where) | indent }}
),
atoms as materialized (
    {{ atom_totals("selected", chain, keys, values) | indent }}
),
{{ replicated_sums("atoms", chain.replicates, chain.cell_layers, keys, values, batches) }}
{% endmacro %}

{# The end of both: the rows' weights in each replicate, in `batches` if any, and their sums. #}
{% macro replicated_sums(rows, replicates, layers, keys, values, batches) %}
weighted as (
    {% if batches %}
    {{ batch_rows(rows, replicates, layers, batches) | indent }}
    {% else %}
    {{ through_layers(with_replicate_factors(rows, replicates), layers, replicates.count + 1)
        | indent }}
    {% endif %}
)
{% if batches %}
{{ batch_sums_by_group("weighted", keys, values, batches) }}
{% else %}
{{ sums_by_group("weighted", keys, values) }}
{% endif %}
{% endmacro %}

{#: Weighted totals in each jackknife replicate, from its few differences from the full sample:
    cell total + (gain - 1) x the cell's total in the stratum - gain x that in the dropped unit #}
{% macro totals_by_difference(units, chain, keys, values, where) %}
{% set cells = numbered("_e", keys | length) + chain.keys %}
{% set amounts = numbered("_h", values | length) %}
{% set terms = jackknife_terms("atoms", cells, amounts, chain.replicates) %}
with selected as (
    {{ selected_values(units, chain, keys, values, where) | indent }}
),
atoms as materialized (
    {{ atom_totals("selected", chain, keys, values) | indent }}
),
weighted as (
    {{ through_layers(terms, chain.cell_layers, chain.width) | indent }}
)
{{ net_sums_by_group("weighted", keys, values) }}
{% endmacro %}

{#: The totals of several sets of rows, added up. #}
{% macro added_totals(parts, keys, values) %}
select {{ keys | listed }} replicate,
    {%+ for value in values %}sum({{ value }}) as {{ value }}, {% endfor +%}
from (
    {% for part in parts %}
    ({{ part | indent }}){{ " union all" if not loop.last }}
    {% endfor %}
)
group by {{ keys | listed }} replicate
{% endmacro %}

{% macro selected_values(units, chain, keys, values, where) %}
select {{ chain.columns | listed }}
    {{ keys.values() | as_numbered("_e") | listed }}
    {{ values.values() | as_numbered("_h") | listed }}
from {{ units }}
where {{ where }}
{% endmacro %}

{# An atom is the rows of one group, one cell of each layer, and one variance unit. The numbers that
   multiply a single row's weight, such as its base weight, go into its sums. #}
{% macro atom_totals(selected, chain, keys, values) %}
{% set atom = numbered("_e", keys | length) + chain.keys + chain.replicates.columns %}
select {{ atom | listed }} true as _e0,
    {% for amount in numbered("_h", values | length) %}
    sum({{ (chain.scalars + [amount]) | join(" * ") }})::double as {{ amount }},
    {% endfor %}
from {{ selected }}
group by {{ atom | listed }} _e0
{% endmacro %}

{# The terms of that formula: cells x replicates of them, however many rows and PSUs there are.
   out: the cells, the amounts, _replicate, and the term's coefficient as _weight #}
{% macro jackknife_terms(atoms, cells, amounts, replicates) %}
{% set sums %}{% for amount in amounts %}sum({{ amount }}) as {{ amount }}, {% endfor %}{% endset %}
{% set columns = (cells + amounts) | listed %}
select {{ columns }}
    unnest(range({{ replicates.count + 1 }})) as _replicate, 1e0 as _weight, 1e0 as _share
from (select {{ cells | listed }} {{ sums }}_e0 from {{ atoms }} group by {{ cells | listed }} _e0)
{% if replicates.paired %}
union all -- of a pair, one unit gains and the other is dropped
select {{ columns }} first, if(dropped is null, gain - 1, -1), 1
from {{ atoms }} join {{ replicates.table }} on _unit = unit
where first <= last
{% else %}
union all -- the stratum gains in each of its replicates
select {{ columns }} (unnest(range(first, last + 1)) - 1) % {{ replicates.count }} + 1, gain - 1, 1
from (
    select {{ cells | listed }} {{ sums }}first, last, gain
    from {{ atoms }} join {{ replicates.table }} on _unit = unit
    group by {{ cells | listed }} first, last, gain
)
union all -- the dropped unit loses all that it then has
select {{ columns }} dropped, -gain, 1
from {{ atoms }} join {{ replicates.table }} on _unit = unit
where dropped is not null
{% endif %}
{% endmacro %}

{% macro group_columns(keys) %}
{% for key in keys %}_e{{ loop.index }} as {{ key }}, {% endfor %}_replicate as replicate
{% endmacro %}

{% macro sums_by_group(weighted, keys, values) %}
select {{ group_columns(keys) }},
    {% for value in values %}
    sum(_weight * _h{{ loop.index }}) as {{ value }},
    {% endfor %}
from {{ weighted }}
group by {{ numbered("_e", keys | length) | listed }} _replicate
{% endmacro %}

{% macro net_sums_by_group(weighted, keys, values) %}
select {{ group_columns(keys) }},
    {% for value in values %}
    {% set term %}_weight * _h{{ loop.index }}{% endset %}
    {{ net_sum(term) }} as {{ value }},
    {% endfor %}
from {{ weighted }}
group by {{ numbered("_e", keys | length) | listed }} _replicate
{% endmacro %}

{% macro batch_sums_by_group(weighted, keys, values, batches) %}
{% set groups, amounts = numbered("_e", keys | length), numbered("_h", values | length) %}
{% set sums %}
select {{ groups | listed }} _batch,
    {% for amount in amounts %}
    {% for j in batches.places %}
    sum(_weight_{{ j }} * {{ amount }}) as {{ amount }}_{{ j }},
    {% endfor %}
    {% endfor %}
from {{ weighted }}
group by {{ groups | listed }} _batch
{% endset %}
select {% for key in keys %}_e{{ loop.index }} as {{ key }}, {% endfor %}replicate,
    {%+ for value in values %}_h{{ loop.index }} as {{ value }}, {% endfor +%}
from (
    {{ one_by_one(sums, groups, amounts, batches) | indent }}
)
{% endmacro %}

{# What is left of a cell whose only PSU was dropped is rounding, and must count as nothing. #}
{% macro net_sum(term) %}
if(abs(sum({{ term }})) <= 1e-13 * sum(abs({{ term }})), 0, sum({{ term }}))
{% endmacro %}
