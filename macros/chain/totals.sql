{% from "chain/layers.sql" import through_layers %}
{% from "chain/spread.sql" import chain_rows, replicate_rows %}
{% from "design/factors.sql" import with_replicate_factors %}
{% from "engine/old.sql" import numbered_columns %}

{# Weighted totals by group, in the full sample and in every replicate. Steps and estimates all
   start here.

       total(group, replicate) = sum over rows of weight(row, replicate) x value

   in:  units; `keys` and `values` map output names to expressions over them
   out: the keys, replicate, and one column for each value

   With `in_parts` a total may come as several rows, for a caller that will add them up anyway. That
   spares the costliest step when there are nearly as many groups as rows. #}
{% macro weighted_totals(units, chain, keys, values, where="true", in_parts=false) %}
{% set by_difference = chain.by_cell and chain.replicates.kind == "jackknife" %}
{% set groups = numbered_columns("_e", keys | length) %}
{% set named = {} %}
{% for expression in keys.values() %}{% set _ = named.update({"_e" ~ loop.index: expression}) %}{% endfor %}
{% for expression in values.values() %}{% set _ = named.update({"_h" ~ loop.index: expression}) %}{% endfor %}
with selected as (
    {{ chain_rows(units, chain, named, where) | indent }}
),
{% if not chain.by_cell %}
terms as (
    {{ replicate_rows("selected", chain) | indent }}
)
{% else %}
{% set cells = groups ~ " " ~ (chain.keys + [""]) | join(", ") %}
{% set scalars = chain.layers | selectattr("kind", "eq", "scalar") | map(attribute="columns") | sum(start=[]) %}
-- Rows that share every factor are added up before any replicate is formed.
atoms as materialized (
    select {{ cells }}{{ "_unit, " if chain.replicates.count }}
        {%- for value in values %}sum({{ (scalars + ["_h" ~ loop.index]) | join(" * ") }})::double as _h{{ loop.index }}, {% endfor %}true as _e0
    from selected
    group by {{ cells }}{{ "_unit, " if chain.replicates.count }}_e0
),
terms as (
    {% set start = jackknife_terms("atoms", cells, values | length, chain.replicates)
        if by_difference else with_replicate_factors("atoms", chain.replicates) %}
    {{ through_layers(start, chain.layers | rejectattr("kind", "eq", "scalar") | list, chain.width) | indent }}
)
{% endif %}
select {% for key in keys %}_e{{ loop.index }} as {{ key }}, {% endfor %}_replicate as replicate,
{% for value in values %}
    {% set term = "_weight * _h" ~ loop.index %}
    {{ (term if in_parts else net_sum(term)) if by_difference else "sum(" ~ term ~ ")" }} as {{ value }}{{ "," if not loop.last }}
{% endfor %}
from terms
{{ "group by " ~ groups ~ " _replicate" if not (by_difference and in_parts) }}
{% endmacro %}

{# What is left of a cell whose only PSU was dropped is rounding, and must count as nothing. #}
{% macro net_sum(term) %}
if(abs(sum({{ term }})) <= 1e-13 * sum(abs({{ term }})), 0, sum({{ term }}))
{% endmacro %}

{# A jackknife replicate differs from the full sample in few places, so its totals are

       cell total + (gain - 1) x the cell's total in the stratum - gain x that in the dropped unit

   which takes cells x replicates terms, however many rows and PSUs there are. #}
{% macro jackknife_terms(atoms, cells, count, replicates) %}
{% set values = numbered_columns("_h", count) %}
{% set sums %}{% for v in range(1, count + 1) %}sum(_h{{ v }}) as _h{{ v }}, {% endfor %}{% endset %}
select {{ cells }}{{ values }} unnest(range({{ replicates.count + 1 }})) as _replicate, 1e0 as _weight, 1e0 as _share
from (select {{ cells }}{{ sums }}_e0 from {{ atoms }} group by {{ cells }}_e0)
union all
{% if replicates.paired %}
select {{ cells }}{{ values }} first, if(dropped is null, gain - 1, -1), 1
from {{ atoms }} join {{ replicates.table }} on _unit = unit
where first <= last
{% else %}
select {{ cells }}{{ values }} (unnest(range(first, last + 1)) - 1) % {{ replicates.count }} + 1, gain - 1, 1
from (
    select {{ cells }}{{ sums }}first, last, gain
    from {{ atoms }} join {{ replicates.table }} on _unit = unit
    group by {{ cells }}first, last, gain
)
union all
select {{ cells }}{{ values }} dropped, -gain, 1
from {{ atoms }} join {{ replicates.table }} on _unit = unit
where dropped is not null
{% endif %}
{% endmacro %}
