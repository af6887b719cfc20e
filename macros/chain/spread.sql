{# Every row's weight in every replicate, as a long stream or as columns. Neither is stored. #}

{% from "chain/layers.sql" import cell_in, through_layers %}
{% from "design/factors.sql" import factor_columns, supplied_factor, unit_factor,
    with_replicate_factors %}

{# The columns that the replicate weights are made of, for the rows that meet a condition. Some
   others are `kept` as they are, and `added` maps the names of new ones to their values. #}
{% macro chain_rows(relation, chain, where, kept=[], added={}) %}
{% set present = (["_row"] + chain.columns + kept) | unique | list %}
select
    {% for column in (present + added | list) | distinct %}
    {%+ if column in added %}{{ added[column] }} as {% endif %}{{ column }},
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
   `units`. A query that names a few replicates computes only those. `with_factors` adds the
   replicate factors, as factor_1, factor_2, ... #}
{% macro replicate_columns(query, chain, columns, with_factors=false) %}
{% set replicates = chain.replicates %}
with units as ({{ query }})
{%- for lookup in chain.lookups %},
lookup_{{ loop.index }} as materialized (
    {{ lookup_columns(lookup, replicates.count) | indent }}
)
{%- endfor +%}
select {{ columns | listed }}
    {% for r in range(1, replicates.count + 1) %}
    {{ weight_of(chain, chain.layers | length, r) | indent }} as rep_{{ r }},
    {% if with_factors %}
    {{ weight_of(chain, chain.layers | length, r, true) | indent }} as factor_{{ r }},
    {% endif %}
    {% endfor %}
from units
{% if replicates.made %}
join (
    {{ factor_columns(replicates, range(1, chain.width)) | indent }}
) as unit on units._unit = unit.unit
{% endif %}
{{ joins_by_cell(chain) }}
{% endmacro %}

{# A row's weight in one of those columns after the first few layers, or else its factor there. #}
{% macro weight_of(chain, layers, replicate, factor=false) %}
{% set start %}{{ "unit.share_" if chain.replicates.made else "_r" }}{{ replicate }}{% endset %}
{% set suffix %}_{{ replicate }}{% endset %}
{{ share_in(chain, layers, start, suffix) if factor else weight_in(chain, layers, start, suffix) }}
{% endmacro %}

{# The same for few rows and made replicates. The formula stands once, for a list of all the
   replicates, which is far quicker to plan. #}
{% macro listed_replicate_columns(query, chain, columns) %}
{% set replicates = chain.replicates %}
with units as ({{ query }})
{%- for lookup in chain.lookups %},
lookup_{{ loop.index }} as (
    {{ lookup_lists(lookup) | indent }}
)
{%- endfor +%}
select {{ columns | listed }}
    {% for r in range(1, replicates.count + 1) %}
    _weight[{{ r }}] as rep_{{ r }},
    {% endfor %}
from (
    {% set start = unit_factor("_replicate", replicates) %}
    select units.*, list_transform(range(1, {{ chain.width }}), lambda _replicate:
        {{ weight_in(chain, chain.layers | length, start, "[_replicate]") | indent(8) }}) as _weight
    from units
    join {{ replicates.table }} as unit on units._unit = unit.unit
    {{ joins_by_cell(chain) | indent }}
) as units
{% endmacro %}

{% macro joins_by_cell(chain) %}
{% for lookup in chain.lookups %}
join lookup_{{ loop.index }} on {{ cell_in(lookup, "units") }} = lookup_{{ loop.index }}.cell
{% endfor %}
{% endmacro %}

{# The weight in one replicate after the first few layers. It starts as `start`, and the `suffix`
   picks that replicate from what is looked up. #}
{% macro weight_in(chain, layers, start, suffix) %}
{% if layers %}
{% set layer = chain.layers[layers - 1] %}
{% set before = weight_in(chain, layers - 1, start, suffix) %}
{% set share = share_in(chain, layers - 1, start, suffix) if layer.kind == "row" else none %}
({{ layer.apply(before, share, chain.values_in(layer, suffix)) }})
{% else %}
{{ start }}
{% endif %}
{% endmacro %}

{# The replicate factor after those layers. The design's own layers are part of it. #}
{% macro share_in(chain, layers, start, suffix) %}
{% set layer = chain.layers[layers - 1] if layers else none %}
{% if not layers %}
({{ start if chain.replicates.made else supplied_factor(chain.replicates, suffix[1:] | int) }})
{% elif layer.in_share %}
{% set before = share_in(chain, layers - 1, start, suffix) %}
({{ layer.apply(before, none, chain.values_in(layer, suffix)) }})
{% else %}
{{ share_in(chain, layers - 1, start, suffix) }}
{% endif %}
{% endmacro %}

{# A lookup with each value as a list over the replicates. #}
{% macro lookup_lists(lookup) %}
select cell,
    {% for value in lookup.values %}
    list({{ value }} order by replicate) as {{ value }},
    {% endfor %}
from {{ lookup.table }} where replicate > 0 group by cell
{% endmacro %}

{# And turned on its side. out: cell, and factor_1, factor_2, ... or the like #}
{% macro lookup_columns(lookup, count) %}
select cell,
    {% for value in lookup.values %}
    {%+ for r in range(1, count + 1) %}{{ value }}[{{ r }}] as {{ value }}_{{ r }}, {% endfor +%}
    {% endfor %}
from (
    {{ lookup_lists(lookup) | indent }}
)
{% endmacro %}
