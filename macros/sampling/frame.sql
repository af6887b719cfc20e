{# A frame's candidates for selection, their strata, and their order. #}

{% from "engine/ids.sql" import same_id %}
{% from "engine/old.sql" import numbered_columns %}
{% from "engine/relations.sql" import constants %}
{% from "engine/values.sql" import as_text, class_definition %}

{# A later stage's frame: the rows of selected parents, with what they take over from them. #}
{% macro within_parents(frame, parents, pairs, columns) %}
select units.*{% for wanted, column in columns.items() %}, other.{{ column | name }} as {{ wanted | name }}{% endfor %}, other._row as _parent
from {{ frame }} as units
join {{ parents }} as other on {{ same_id(pairs) }}
{% endmacro %}

{# `columns` maps names to expressions: i1.. ids, k1.. strata, s1.. sort keys, and a few numbers. #}
{% macro candidate_units(frame, columns) %}
select _row{% for wanted, expression in columns.items() %}, {{ expression }} as {{ wanted }}{% endfor %}

from {{ frame }}
{% endmacro %}

{# `key` names the stratum in its random numbers. Sizes become whole multiples of `grain`, a power of
   two, so that their sums are exact whatever the order of addition. #}
{% macro sampling_strata(candidates, strata, numbers) %}
{% set keys = numbered_columns("k", strata | length) %}
select row_number() over (order by {{ keys }} true)::integer as stratum, {{ keys }}
    concat_ws('/', ''{% for e in strata %}, {{ as_text("k" ~ loop.index, e.column) }}{% endfor %}) as key,
    {{ class_definition(strata) }} as label,
    [{% for e in strata %}{{ as_text("k" ~ loop.index, e.column) }}{{ ", " if not loop.last }}{% endfor %}]::varchar[] as level,
    count(*) as units, sum(size) as sum_size,
    2e0 ** (ceil(log2(max(size))) - 50) as grain
    {%- for number in numbers %},
    min({{ number }}) as least_{{ number }}, max({{ number }}) as most_{{ number }}, fsum({{ number }}) as sum_{{ number }},
    stddev_samp({{ number }}) as sd_{{ number }}
    {%- endfor %}

from {{ candidates }}
{{ "group by " ~ keys[:-1] if strata }}
{% endmacro %}

{# Each candidate's stratum, whole size, and the keys o1, o2, ... that put it in order.

   A serpentine sort reverses a key in every second run of the keys before it, so that neighbours
   stay alike across a boundary. #}
{% macro arranged_candidates(candidates, strata, key_count, sort_count, serpentine, ties) %}
with placed as (
    select candidates.*, strata.stratum, greatest(round(size / grain), 1)::bigint as amount
    from {{ candidates }} as candidates
    join {{ strata }} as strata on {% for k in range(1, key_count + 1) %}candidates.k{{ k }} = strata.k{{ k }} and {% endfor %}true
)
{% if serpentine and sort_count > 1 %},
run_1 as (
    select *, dense_rank() over (partition by stratum order by s1) as run
    from (select distinct stratum, {{ numbered_columns("s", sort_count)[:-1] }} from placed)
)
{% for s in range(2, sort_count + 1) %},
run_{{ s }} as (
    select * replace (dense_rank() over (
        partition by stratum order by run, if(run % 2 = 1, s{{ s }}, null), if(run % 2 = 0, s{{ s }}, null) desc
    ) as run)
    from run_{{ s - 1 }}
)
{% endfor %}
select placed.*, run as o1{% for tie in ties %}, placed.{{ tie }} as o{{ loop.index + 1 }}{% endfor %}

from placed join run_{{ sort_count }} as runs on placed.stratum = runs.stratum
    {%- for s in range(1, sort_count + 1) %} and placed.s{{ s }} is not distinct from runs.s{{ s }}{% endfor %}
{% else %}
select *{% for s in range(1, sort_count + 1) %}, s{{ s }} as o{{ s }}{% endfor %}{% for tie in ties %}, {{ tie }} as o{{ loop.index + sort_count }}{% endfor %}

from placed
{% endif %}
{% endmacro %}

{% macro sampling_plan(strata, takes) %}
select stratum, key, units, n
from {{ strata }}
join ({{ constants({"stratum": "integer", "n": "bigint"}, takes) }}) using (stratum)
{% endmacro %}

{% macro not_yet_drawn(frame, drawn) %}
select * from {{ frame }} anti join {{ drawn }} using (_row)
{% endmacro %}

{# The plan for a round of replacements: one for each selected unit, as far as units are left. #}
{% macro replacement_plan(plan, left, drawn) %}
select stratum, key, remaining as units, least(wanted, remaining) as n
from {{ plan }}
join (select stratum, count(*) as remaining from {{ left }} group by all) using (stratum)
join (select stratum, count(*) as wanted from {{ drawn }} where round = 0 group by all) using (stratum)
{% endmacro %}
