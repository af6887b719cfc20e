{# The designs of a stack's parts, as one. `own` is a part's design, and `joined` the stack's. #}

{% from "design/stages.sql" import standing_before %}
{% from "design/strata.sql" import variance_strata %}

{% macro shifted_strata(strata, shift) %}
select * replace ("group"::bigint + {{ shift }} as "group") from {{ strata }}
{% endmacro %}

{# 0 stands for none, and stays. #}
{% macro shifted(number, shift) %}
(case when {{ number }} = 0 then 0 else {{ number }} + {{ shift }} end)::bigint
{% endmacro %}

{# A part's units, with what their stages leave to further ones as `_e0`. #}
{% macro with_carried(units, own) %}
select units.*, standing.carried as _e0
from {{ units }} as units
join (
    {{ standing_before(units, own, true) | indent }}
) as standing on units._row = standing._row
{% endmacro %}

{#: The strata of independent samples are strata of the stack, so linearised variances add up. A
    part with fewer stages has no unit at the others. One that is known only by its replicates has
    a PSU for each `signature`. #}
{% macro joined_places(own, joined, shift, signature) %}
{% for level in range(1, joined.groups | length + 1) %}
{% set group %}units._g{{ level }}{% endset %}
{% set unit %}units._u{{ level }}{% endset %}
{% if level > own.groups | length %}
0::bigint as _g{{ level }}, 0::bigint as _u{{ level }},
{% elif signature %}
{{ shifted(group, shift.groups) }} as _g1,
dense_rank() over (order by {{ signature }}) + {{ shift.units }} as _u1,
{% else %}
{{ shifted(group, shift.groups) }} as _g{{ level }},
{{ shifted(unit, shift.units) }} as _u{{ level }},
{% endif %}
{% endfor %}
{% for level, column in joined.loadings.items() %}
{{ own.loading(level | int) }}::double as {{ column }},
{% endfor %}
{% if joined.carried %}
units._e0::double as {{ joined.carried }},
{% endif %}
{{ shifted("units._pending" if own.pending else "0", shift.units) }} as _pending
{% endmacro %}

{# The independent part of each of a part's variance strata, numbered on from `first`. `responses`
   are the numbers of its stages of nonresponse. out: stage, "group", part #}
{% macro strata_of_part(own, responses, shift, first) %}
select stage, "group" + if(stage > 0, {{ shift }}, 0) as "group", {{ first }} + part as part
{% if own.part_strata %}
from {{ own.part_strata }}
{% else %}
from (
    select stage, "group"::bigint as "group", 1 as part from ({{ variance_strata(own) | indent }})
    union all
    select unnest({{ responses | literal }}::integer[]), 1, 1
)
{% endif %}
{% endmacro %}
