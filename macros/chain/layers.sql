{# Layers. Each step leaves one: a formula for the new weight, and the small tables that it looks
   values up in.

   A formula is a macro of (weight, share, values, ...): the weight so far, the replicate factor,
   and the values looked up. `layer.apply` calls it. Stored runs name these macros and their
   arguments, so neither may change. Views hold their SQL, so they avoid if(): see views.sql. #}

{% from "design/factors.sql" import replicate_numbers %}

{# The commonest formula: times each factor that was looked up, and times a column of the row. #}
{% macro multiplied_weight(weight, share, values, columns=[]) %}
{{ ([weight] + values + columns) | join(" * ") }}
{% endmacro %}

{# Release 0.1 stored a formula as SQL with holes. `pieces` has the text before each hole, and what
   goes into it. #}
{% macro stored_formula(weight, share, values, pieces) %}
{% for text, hole in pieces -%}
    {{ text }}
    {%- if hole == "weight" %}{{ weight }}
    {%- elif hole == "share" %}{{ share }}
    {%- elif hole %}{{ values[hole | int] }}
    {%- endif %}
{%- endfor %}
{% endmacro %}

{#: The full-sample weight after the step. Each replicate's follows by the same formula. #}
{% macro with_weight(units, layer, before, after, width) %}
select source.*,
    {{ layer.apply(before, "1") | indent }} as {{ after }}
from {{ units }} as source
{{ lookup_joins(layer.lookups, width, "0") }}
{% endmacro %}

{# in and out: rows with _replicate, _share and _weight, which each layer changes in turn #}
{% macro through_layers(rows, layers, width) %}
with layer_0 as (
    {{ rows | indent }}
){% for layer in layers %},
layer_{{ loop.index }} as (
    select source.* replace (
        {% if layer.in_share %}
        {{ layer.apply("source._share", none) }} as _share,
        {% endif %}
        {{ layer.apply("source._weight", "source._share") | indent(8) }} as _weight)
    from layer_{{ loop.index0 }} as source
    {% if layer.lookups %}
    {{ lookup_joins(layer.lookups, width) | indent }}
    {% endif %}
){% endfor +%}
select * from layer_{{ layers | length }}
{% endmacro %}

{# A lookup has a row for each cell and replicate. One integer key, the slot, lets DuckDB index it
   as an array. #}
{% macro slot_of(cell, replicate, width) %}
{{ cell }}::bigint * {{ width }} + {{ replicate }}
{% endmacro %}

{% macro cell_in(lookup, rows) %}
{% if lookup.key %}{{ rows }}.{{ lookup.key }}{% else %}0{% endif %}
{% endmacro %}

{% macro lookup_joins(lookups, width, replicate="source._replicate") %}
{% for lookup in lookups %}
join {{ lookup.table }} as lookup_{{ loop.index }}
    on {{ slot_of(cell_in(lookup, "source"), replicate, width) }} = lookup_{{ loop.index }}.slot
{% endfor %}
{% endmacro %}

{# A lookup from a query of (cell, replicate, factor). Cell 0 keeps its weight. #}
{% macro factor_lookup(query, width) %}
select {{ slot_of("cell", "replicate", width) }} as slot, cell, replicate, factor::double as factor
from (
    select cell, replicate, factor from (
        {{ query | indent(8) }}
    )
    where cell <> 0
    union all
    select 0, replicate, 1 from {{ replicate_numbers(width - 1) }}
)
{% endmacro %}
