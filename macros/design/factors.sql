{# The replicate factor: what a replicate does to a row before any step. It comes in three forms.

   jackknife  a variance unit is dropped in one replicate, and gains in the others of its stratum
   dense      a variance unit has a list of factors
   supplied   a row has a column for each replicate, which already includes its base weight #}

{# The numbers 0 to `last`. Replicate 0 is the full sample. #}
{% macro replicate_numbers(last) %}
(select range as replicate from range({{ last + 1 }}))
{% endmacro %}

{# Each row once for each replicate, or for those in `only`.
   out: its columns, _replicate, _share (the replicate factor) and _weight (before any layer) #}
{% macro with_replicate_factors(relation, replicates, only=none) %}
{% if replicates.kind == "none" or only == [0] %}
{{ full_sample_rows(relation, "_r0" if replicates.kind == "supplied" else "1e0") }}
{% elif replicates.kind == "jackknife" %}
{{ jackknife_rows(relation, replicates, only) }}
{% elif replicates.kind == "dense" %}
{{ dense_rows(relation, replicates, only) }}
{% else %}
{{ supplied_rows(relation, replicates, only) }}
{% endif %}
{% endmacro %}

{% macro full_sample_rows(relation, weight) %}
select *, 0::bigint as _replicate, 1e0 as _share, {{ weight }} as _weight
from {{ relation }}
{% endmacro %}

{% macro jackknife_rows(relation, replicates, only) %}
select *, _share as _weight
from (
    select source.*, numbers._replicate,
        {{ jackknife_factor("numbers._replicate", replicates) | indent(8) }} as _share
    from {{ relation }} as source
    join {{ replicates.table }} as unit on source._unit = unit.unit
    cross join (
        select * from range({{ replicates.count + 1 }}) as numbers(_replicate)
        where {{ is_wanted(only) }}
    ) as numbers
)
{% endmacro %}

{% macro dense_rows(relation, replicates, only) %}
select *, _share as _weight
from (
    select source.*,
        unnest(range({{ replicates.count + 1 }})) as _replicate, unnest(unit.factors) as _share
    from {{ relation }} as source
    join {{ replicates.table }} as unit on source._unit = unit.unit
)
where {{ is_wanted(only) }}
{% endmacro %}

{% macro supplied_rows(relation, replicates, only) %}
select *{% if not replicates.with_factors %}, {{ weight_ratio("_weight") }} as _share{% endif +%}
from (
    select *, unnest(range({{ replicates.count + 1 }})) as _replicate,
        {% if replicates.with_factors %}
        unnest([{{ replicates.factor_columns | join(", ") }}]) as _share,
        {% endif %}
        unnest([{{ replicates.columns[:replicates.count + 1] | join(", ") }}]) as _weight
    from {{ relation }}
)
where {{ is_wanted(only) }}
{% endmacro %}

{% macro is_wanted(only) %}
{% if only is none %}true{% else %}_replicate in {{ only | literal }}{% endif %}
{% endmacro %}

{# The factor of the variance unit `unit` in one replicate. #}
{% macro unit_factor(replicate, replicates) %}
{% if replicates.kind == "dense" %}
unit.factors[{{ replicate }} + 1]
{% else %}
{{ jackknife_factor(replicate, replicates) }}
{% endif %}
{% endmacro %}

{# A stratum has the replicates `first` to `last`; combined strata can run past the last replicate
   and carry on from the first. #}
{% macro jackknife_factor(replicate, replicates) %}
{% if replicates.paired %}
case when {{ replicate }} <> unit.last or unit.last = 0 then 1e0
    when unit.dropped is null then 2
    else 0 end
{% else %}
case when {{ replicate }} = unit.dropped then 0
    when {{ replicate }} between unit.first and unit.last
        or {{ replicate }} between 1 and unit.last - {{ replicates.count }} then unit.gain
    else 1 end
{% endif %}
{% endmacro %}

{% macro weight_ratio(weight) %}
coalesce({{ weight }} / nullif(_r0, 0), 1)
{% endmacro %}

{# Where the factor itself is not known, the ratio of the weights stands for it. #}
{% macro supplied_factor(replicates, replicate) %}
{% set weight %}_r{{ replicate }}{% endset %}
{{ replicates.factor_columns[replicate] if replicates.with_factors else weight_ratio(weight) }}
{% endmacro %}

{# The factors of made replicates side by side. out: unit, share_1, share_2, ... #}
{% macro factor_columns(replicates, numbers) %}
select unit,
    {% for r in numbers %}
    {% if replicates.kind == "dense" %}
    factors[{{ r + 1 }}] as share_{{ r }},
    {% else %}
    {{ jackknife_factor(r, replicates) | indent }} as share_{{ r }},
    {% endif %}
    {% endfor %}
from {{ replicates.table }} as unit
{% endmacro %}
