{% from "chain/layers.sql" import through_layers %}
{% from "design/factors.sql" import jackknife_factor, with_replicate_factors %}

{# Rows x replicates, as a stream that is never stored.

   in:  a relation with the chain's columns; `only` may list the replicates wanted
   out: its columns, _replicate, _share (the replicate factor) and _weight #}
{% macro replicate_rows(relation, chain, only=none) %}
{{ through_layers(with_replicate_factors(relation, chain.replicates, only), chain.layers, chain.width) }}
{% endmacro %}

{# The columns that `spread` needs, and some others by name, for the rows that meet a condition. #}
{% macro chain_rows(relation, chain, columns, where) %}
select {% for column in chain.columns if column not in columns %}{{ column }}, {% endfor %}

    {%+ for column, expression in columns.items() %}{{ expression }} as {{ column }}, {% endfor %}_row
from {{ relation }}
where {{ where }}
{% endmacro %}

{# One column for each replicate. Every small table is turned on its side first, so a query that
   names a few replicates computes only those. `columns` are expressions over `units` to put first. #}
{% macro replicate_columns(relation, chain, columns) %}
{% set replicates = chain.replicates %}
{% set numbers = range(1, chain.width) %}
{% set lookups = chain.layers | map(attribute="lookups") | sum(start=[]) %}
with units as ({{ relation }})
{%- for lookup in lookups %},
lookup_{{ loop.index }} as materialized (
    select cell{% for value in lookup.values %}{% for r in numbers %}, {{ value }}[{{ r }}] as {{ value }}_{{ r }}{% endfor %}{% endfor %}

    from (
        select cell{% for value in lookup.values %}, list({{ value }} order by replicate) as {{ value }}{% endfor %}

        from {{ lookup.table }} where replicate > 0 group by cell
    )
)
{%- endfor %}

select {{ columns | join(", ") }}
{%- for r in numbers %},
    {% if replicates.kind == "supplied" %}
    {% set weight = namespace(sql="_r" ~ r, share="coalesce(_r" ~ r ~ " / nullif(_r0, 0), 1)", lookup=0) %}
    {% else %}
    {% set weight = namespace(sql="unit.share_" ~ r, share="unit.share_" ~ r, lookup=0) %}
    {% endif %}
    {% for layer in chain.layers %}
    {% set values = [] %}
    {% for lookup in layer.lookups %}
    {% set weight.lookup = weight.lookup + 1 %}
    {% for value in lookup.values %}{% set _ = values.append("lookup_" ~ weight.lookup ~ "." ~ value ~ "_" ~ r) %}{% endfor %}
    {% endfor %}
    {% set weight.sql = "(" ~ layer.apply(weight.sql, weight.share, values) ~ ")" %}
    {% if layer.kind == "share" %}{% set weight.share = "(" ~ weight.share ~ " * " ~ values[0] ~ ")" %}{% endif %}
    {% endfor %}
    {{ weight.sql }} as rep_{{ r }}
{%- endfor %}

from units
{% if replicates.kind in ("jackknife", "dense") %}
join (
    select unit{% for r in numbers %}, {% if replicates.kind == "dense" %}factors[{{ r + 1 }}]{% else %}{{ jackknife_factor("unit", r, replicates.count, replicates.paired) }}{% endif %} as share_{{ r }}{% endfor %}

    from {{ replicates.table }} as unit
) as unit on units._unit = unit.unit
{% endif %}
{% for lookup in lookups if replicates.count %}
join lookup_{{ loop.index }} on {{ "units." ~ lookup.key if lookup.key else "0" }} = lookup_{{ loop.index }}.cell
{% endfor %}
{% endmacro %}
