{% from "design/factors.sql" import replicate_numbers %}

{% macro slot_of(cell, replicate, width) %}
{{ cell }}::bigint * {{ width }} + {{ replicate }}
{% endmacro %}

{# A lookup of factors from a query of (cell, replicate, factor). Cell 0 keeps its weight. #}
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

{% macro looked_up(lookups) %}
{% for lookup in lookups %}{% set number = loop.index %}{% for value in lookup.values %}lookup_{{ number }}.{{ value }} {% endfor %}{% endfor %}
{% endmacro %}

{# One integer key lets DuckDB index the small table as an array. #}
{% macro lookup_joins(lookups, width, replicate="source._replicate") %}
{% for lookup in lookups %}
join {{ lookup.table }} as lookup_{{ loop.index }} on {{ slot_of("source." ~ lookup.key if lookup.key else "0", replicate, width) }} = lookup_{{ loop.index }}.slot
{% endfor %}
{% endmacro %}

{# The formula of a layer that multiplies by each of its lookups, or by a column. #}
{% macro multiplied_weight(count, column=none) %}
{weight}{% for number in range(count) %} * {{ "{" ~ number ~ "}" }}{% endfor %}{{ " * " ~ column if column }}
{% endmacro %}

{# Apply each layer's formula to _weight. #}
{% macro through_layers(query, layers, width) %}
with layer_0 as (
    {{ query | indent }}
){% for layer in layers %}
{% set weight = layer.apply("source._weight", "source._share", looked_up(layer.lookups).split()) %},
layer_{{ loop.index }} as (
    select source.* replace ({{ weight }} as _weight{% if layer.kind == "share" %}, source._share * lookup_1.factor as _share{% endif %})
    from layer_{{ loop.index0 }} as source
    {{ lookup_joins(layer.lookups, width) | indent }}
){% endfor %}

select * from layer_{{ layers | length }}
{% endmacro %}

{# The full-sample weight after one more layer. #}
{% macro with_weight(relation, layer, before, after, width) %}
select source.*, {{ layer.apply(before, "1", looked_up(layer.lookups).split()) }} as {{ after }}
from {{ relation }} as source
{{ lookup_joins(layer.lookups, width, "0") }}
{% endmacro %}
