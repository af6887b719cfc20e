{# Rows x replicates, as a stream that is never stored.

   in:  a relation with the chain's columns; `only` may list the replicates wanted
   out: its columns, _replicate, _share (the replicate factor) and _weight #}
{% macro spread(relation, chain, only=none) %}
{{ sql.layered(sql.fan_out(relation, chain.replicates, only), chain.layers, chain.width) }}
{% endmacro %}

{# The replicate factor comes in three forms.
   jackknife: a unit is dropped in one replicate, and gains in the others of its stratum
   dense:     a unit has a list of factors
   supplied:  a row has a column for each replicate, which already includes its base weight #}
{% macro fan_out(relation, replicates, only=none) %}
{% set wanted = "true" if only is none else "_replicate in " ~ only | literal %}
{% if replicates.kind == "none" or only == [0] %}
select *, 0::bigint as _replicate, 1e0 as _share, {{ "_r0" if replicates.kind == "supplied" else "1e0" }} as _weight
from {{ relation }}
{% elif replicates.kind == "jackknife" %}
select *, _share as _weight from (
    select source.*, numbers._replicate, {{ sql.jackknife_factor("unit", "numbers._replicate", replicates.count, replicates.paired) }} as _share
    from {{ relation }} as source
    join {{ replicates.table }} as unit on source._unit = unit.unit
    cross join (select * from range({{ replicates.count + 1 }}) as numbers(_replicate) where {{ wanted }}) as numbers
)
{% elif replicates.kind == "dense" %}
select *, _share as _weight from (
    select source.*, unnest(range({{ replicates.count + 1 }})) as _replicate, unnest(unit.factors) as _share
    from {{ relation }} as source
    join {{ replicates.table }} as unit on source._unit = unit.unit
)
where {{ wanted }}
{% else %}
select *, coalesce(_weight / nullif(_r0, 0), 1) as _share from (
    select *, unnest(range({{ replicates.count + 1 }})) as _replicate, unnest([{{ replicates.columns | join(", ") }}]) as _weight
    from {{ relation }}
)
where {{ wanted }}
{% endif %}
{% endmacro %}

{# Combined strata can run past the last replicate and carry on from the first. #}
{% macro jackknife_factor(unit, replicate, count, paired) %}
{% if paired %}
case when {{ replicate }} <> {{ unit }}.last or {{ unit }}.last = 0 then 1e0 when {{ unit }}.dropped is null then 2 else 0 end
{% else %}
case when {{ replicate }} = {{ unit }}.dropped then 0
    when {{ replicate }} between {{ unit }}.first and {{ unit }}.last or {{ replicate }} between 1 and {{ unit }}.last - {{ count }} then {{ unit }}.gain
    else 1 end
{% endif %}
{% endmacro %}

{# Apply each layer's formula to _weight. #}
{% macro layered(query, layers, width) %}
with layer_0 as (
    {{ query | indent }}
){% for layer in layers %}
{% set weight = layer.apply("source._weight", "source._share", sql.looked_up(layer.lookups).split()) %},
layer_{{ loop.index }} as (
    select source.* replace ({{ weight }} as _weight{% if layer.kind == "share" %}, source._share * lookup_1.factor as _share{% endif %})
    from layer_{{ loop.index0 }} as source
    {{ sql.lookup_joins(layer.lookups, width) | indent }}
){% endfor %}

select * from layer_{{ layers | length }}
{% endmacro %}

{% macro looked_up(lookups) %}
{% for lookup in lookups %}{% set number = loop.index %}{% for value in lookup.values %}lookup_{{ number }}.{{ value }} {% endfor %}{% endfor %}
{% endmacro %}

{# One integer key lets DuckDB index the small table as an array. #}
{% macro lookup_joins(lookups, width, replicate="source._replicate") %}
{% for lookup in lookups %}
join {{ lookup.table }} as lookup_{{ loop.index }} on {{ sql.slot("source." ~ lookup.key if lookup.key else "0", replicate, width) }} = lookup_{{ loop.index }}.slot
{% endfor %}
{% endmacro %}

{% macro slot(cell, replicate, width) %}
{{ cell }}::bigint * {{ width }} + {{ replicate }}
{% endmacro %}

{# The full-sample weight after one more layer. #}
{% macro full_sample(relation, layer, before, after, width) %}
select source.*, {{ layer.apply(before, "1", sql.looked_up(layer.lookups).split()) }} as {{ after }}
from {{ relation }} as source
{{ sql.lookup_joins(layer.lookups, width, "0") }}
{% endmacro %}

{# The columns that `spread` needs, and some others by name, for the rows that meet a condition. #}
{% macro narrowed(relation, chain, columns, where) %}
select {% for column in chain.columns if column not in columns %}{{ column }}, {% endfor %}

    {%+ for column, expression in columns.items() %}{{ expression }} as {{ column }}, {% endfor %}_row
from {{ relation }}
where {{ where }}
{% endmacro %}

{# A lookup of factors from a query of (cell, replicate, factor). Cell 0 keeps its weight. #}
{% macro factor_lookup(query, width) %}
select {{ sql.slot("cell", "replicate", width) }} as slot, cell, replicate, factor::double as factor
from (
    select cell, replicate, factor from (
        {{ query | indent(8) }}
    )
    where cell <> 0
    union all
    select 0, replicate, 1 from {{ sql.replicate_numbers(width - 1) }}
)
{% endmacro %}

{# The formula of a layer that multiplies by each of its lookups, or by a column. #}
{% macro product(count, column=none) %}
{weight}{% for number in range(count) %} * {{ "{" ~ number ~ "}" }}{% endfor %}{{ " * " ~ column if column }}
{% endmacro %}
