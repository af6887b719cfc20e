{# Every row's weight in every replicate, as a long stream or as columns. Neither is stored. #}

{% from "chain/layers.sql" import cell_in, through_layers %}
{% from "design/factors.sql" import factor_columns, supplied_factor, with_replicate_factors %}

{# The columns that the replicate weights are made of, and some others by name, for the rows that
   meet a condition. #}
{% macro chain_rows(relation, chain, columns, where) %}
select _row, {{ chain.columns | reject("in", columns) | listed }}
    {% for column, expression in columns.items() %}
    {{ expression }} as {{ column }},
    {% endfor %}
from {{ relation }}
where {{ where }}
{% endmacro %}

{# in:  a relation with the chain's columns; `only` may list the replicates wanted
   out: its columns, _replicate, _share (the replicate factor) and _weight #}
{% macro replicate_rows(relation, chain, only=none) %}
{% set rows = with_replicate_factors(relation, chain.replicates, only) %}
{{ through_layers(rows, chain.layers, chain.width) }}
{% endmacro %}

{# The same with a column rep_1, rep_2, ... for each replicate, after the expressions `columns` over
   `units`. A query that names a few replicates computes only those. #}
{% macro replicate_columns(query, chain, columns) %}
{% set replicates = chain.replicates %}
with units as ({{ query }})
{%- for lookup in chain.lookups %},
lookup_{{ loop.index }} as materialized (
    {{ lookup_columns(lookup, replicates.count) | indent }}
)
{%- endfor +%}
select {{ columns | listed }}
    {% for r in range(1, replicates.count + 1) %}
    {{ weight_in_column(chain, chain.layers | length, r) | indent }} as rep_{{ r }},
    {% endfor %}
from units
{% if replicates.made %}
join (
    {{ factor_columns(replicates) | indent }}
) as unit on units._unit = unit.unit
{% endif %}
{% for lookup in chain.lookups %}
join lookup_{{ loop.index }} on {{ cell_in(lookup, "units") }} = lookup_{{ loop.index }}.cell
{% endfor %}
{% endmacro %}

{# The weight in replicate r after the first few layers. #}
{% macro weight_in_column(chain, layers, r) %}
{% if layers %}
{% set layer = chain.layers[layers - 1] %}
{% set before = weight_in_column(chain, layers - 1, r) %}
{% set share = share_in_column(chain, r) if layer.kind == "row" else none %}
({{ layer.apply(before, share, chain.values_in(layer, r)) }})
{% elif chain.replicates.made %}
unit.share_{{ r }}
{% else %}
_r{{ r }}
{% endif %}
{% endmacro %}

{# The replicate factor there. The design's own layers are part of it. #}
{% macro share_in_column(chain, r) %}
{% if chain.replicates.made %}
(unit.share_{{ r }}
{%- for layer in chain.layers if layer.kind == "share" %} * {{ chain.values_in(layer, r)[0] }}
{%- endfor %})
{% else %}
{{ supplied_factor(chain.replicates.columns[r]) }}
{% endif %}
{% endmacro %}

{# A lookup turned on its side. out: cell, and factor_1, factor_2, ... or the like #}
{% macro lookup_columns(lookup, count) %}
select cell,
    {% for value in lookup.values %}
    {%+ for r in range(1, count + 1) %}{{ value }}[{{ r }}] as {{ value }}_{{ r }}, {% endfor +%}
    {% endfor %}
from (
    select cell,
        {% for value in lookup.values %}
        list({{ value }} order by replicate) as {{ value }},
        {% endfor %}
    from {{ lookup.table }} where replicate > 0 group by cell
)
{% endmacro %}
