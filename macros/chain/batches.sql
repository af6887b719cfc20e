{# Replicates in batches. A row stands once for each batch, with that batch's weights side by side
   as _weight_0, _weight_1, ... One join and one grouping then serve them all, which is several
   times quicker than a row for each replicate.

       replicate = _batch x batches.size + place

   The last batch may have places to spare. What they hold means nothing. #}

{% from "chain/layers.sql" import cell_in, slot_of %}
{% from "design/factors.sql" import supplied_factor, unit_factor %}

{% macro all_batches(batches) %}
(select range as _batch from range({{ batches.count }}))
{% endmacro %}

{# in:  a relation with the chain's columns; `wanted` may be a relation of some _batch
   out: its columns, _batch, and _share_j (the replicate factor) and _weight_j for each place j #}
{% macro batch_rows(relation, replicates, layers, batches, wanted=none) %}
with layer_0 as (
    {% if replicates.made %}
    {{ made_batches(relation, replicates, batches, wanted or all_batches(batches)) | indent }}
    {% else %}
    {{ supplied_batch(relation, replicates, batches) | indent }}
    {% endif %}
){% for layer in layers %},
layer_{{ loop.index }} as (
    select source.* replace (
        {% for j in batches.places %}
        {% set weight, share = placed("source._weight", j), placed("source._share", j) %}
        {% if layer.in_share %}
        {{ layer.apply(share, none, layer.values_at(j)) }} as _share_{{ j }},
        {% endif %}
        {{ layer.apply(weight, share, layer.values_at(j)) | indent(8) }} as _weight_{{ j }},
        {% endfor %}
    )
    from layer_{{ loop.index0 }} as source
    {% for lookup in layer.lookups %}
    join (
        {{ batched_lookup(lookup, batches) | indent(8) }}
    ) as lookup_{{ loop.index }}
        on {{ batch_slot(cell_in(lookup, "source"), batches) }} = lookup_{{ loop.index }}.slot
    {% endfor %}
){% endfor +%}
select * from layer_{{ layers | length }}
{% endmacro %}

{% macro placed(column, place) %}
{{ column }}_{{ place }}
{% endmacro %}

{% macro batch_slot(cell, batches) %}
{{ slot_of(cell, "_batch", batches.count) }}
{% endmacro %}

{% macro made_batches(relation, replicates, batches, wanted) %}
select *, {% for j in batches.places %}_share_{{ j }} as _weight_{{ j }}, {% endfor +%}
from (
    {% if batches.by_unit %}
    select source.*, unit.* exclude (slot)
    from (
        {{ in_each_batch(relation, batches, wanted) | indent(8) }}
    ) as source
    join (
        select {{ batch_slot("unit", batches) }} as slot,
            {{ batch_factors(replicates, batches) | indent(12) }}
        from {{ replicates.table }} as unit cross join {{ all_batches(batches) }}
    ) as unit on {{ batch_slot("source._unit", batches) }} = unit.slot
    {% else %}
    {% set units %}
    (from {{ replicates.table }} join {{ relation }} on unit = _unit)
    {%- endset %}
    select *,
        {{ batch_factors(replicates, batches) | indent(8) }}
    from (
        {{ in_each_batch(units, batches, wanted) | indent(8) }}
    ) as unit
    {% endif %}
)
{% endmacro %}

{# A short table is read by one thread, but the branches of a union run side by side. #}
{% macro in_each_batch(relation, batches, wanted) %}
{% for slice in range(batches.slices) %}
select * from {{ relation }}
cross join (from {{ wanted }} where _batch % {{ batches.slices }} = {{ slice }})
{{ "union all" if not loop.last }}
{% endfor %}
{% endmacro %}

{# The same for a table that is in batches already. #}
{% macro sliced_batches(table, batches) %}
{% set step = (batches.count / batches.slices) | round(method="ceil") | int %}
{% for first in range(0, batches.count, step) %}
select * from {{ table }} where _batch between {{ first }} and {{ first + step - 1 }}
{{ "union all" if not loop.last }}
{% endfor %}
{% endmacro %}

{# Only what a fit reads of `batch_rows`. #}
{% macro kept_batches(rows, columns, with_shares) %}
select {{ columns | listed }} _batch, columns('^_({{ "share|" if with_shares }}weight)_\d+$')
from (
    {{ rows | indent }}
)
{% endmacro %}

{% macro batch_factors(replicates, batches) %}
{% for j in batches.places %}
{% set replicate %}(_batch * {{ batches.size }} + {{ j }}){% endset %}
{{ unit_factor(replicate, replicates) }} as _share_{{ j }},
{% endfor %}
{% endmacro %}

{% macro supplied_batch(relation, replicates, batches) %}
select *, 0 as _batch,
    {% for j in batches.places %}
    _r{{ j }} as _weight_{{ j }}, {{ supplied_factor(replicates, j) }} as _share_{{ j }},
    {% endfor %}
from {{ relation }}
{% endmacro %}

{% macro batched_lookup(lookup, batches) %}
select {{ batch_slot("cell", batches) }} as slot, * exclude (cell, _batch)
from (
    {{ in_columns(lookup.table, ["cell"], lookup.values, batches) | indent }}
)
{% endmacro %}

{# From a row for each `replicate` to one for each _batch, with a column v_0, v_1, ... for each
   of the `values` v. #}
{% macro in_columns(relation, keys, values, batches) %}
select {{ keys | listed }} replicate // {{ batches.size }} as _batch,
    {% for value in values %}
    {% for j in batches.places %}
    any_value({{ value }}) filter (place = {{ j }}) as {{ value }}_{{ j }},
    {% endfor %}
    {% endfor %}
from (select *, replicate % {{ batches.size }} as place from {{ relation }})
group by all
{% endmacro %}

{# And back again. #}
{% macro one_by_one(query, keys, values, batches) %}
select * from (
    select {{ keys | listed }} _batch * {{ batches.size }} + unnest(range({{ batches.size }}))
        as replicate,
        {% for value in values %}
        unnest([{% for j in batches.places %}{{ value }}_{{ j }}, {% endfor %}]) as {{ value }},
        {% endfor %}
    from (
        {{ query | indent(8) }}
    )
)
where replicate < {{ batches.width }}
{% endmacro %}
