{# The numbers 0 to `last`. Replicate 0 is the full sample. #}
{% macro replicate_numbers(last) %}
(select range as replicate from range({{ last + 1 }}))
{% endmacro %}

{# The replicate factor comes in three forms.
   jackknife: a unit is dropped in one replicate, and gains in the others of its stratum
   dense:     a unit has a list of factors
   supplied:  a row has a column for each replicate, which already includes its base weight #}
{% macro with_replicate_factors(relation, replicates, only=none) %}
{% set wanted = "true" if only is none else "_replicate in " ~ only | literal %}
{% if replicates.kind == "none" or only == [0] %}
select *, 0::bigint as _replicate, 1e0 as _share, {{ "_r0" if replicates.kind == "supplied" else "1e0" }} as _weight
from {{ relation }}
{% elif replicates.kind == "jackknife" %}
select *, _share as _weight from (
    select source.*, numbers._replicate, {{ jackknife_factor("unit", "numbers._replicate", replicates.count, replicates.paired) }} as _share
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
