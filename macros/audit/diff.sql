{# How the weights and the estimates of two runs differ. #}

{% from "chain/units.sql" import stored_units %}
{% from "engine/checks.sql" import differs %}
{% from "engine/random.sql" import uniform %}
{% from "engine/values.sql" import id_text %}

{# Each unit's weights in two runs, side by side. `pairs` lists a column of each for every step. #}
{% macro side_by_side(first, second, pairs) %}
select coalesce(one.id, other.id) as id, one.responds as responded, other.responds,
    {% for _ in pairs %}
    one.w{{ loop.index }} as before_{{ loop.index }},
    other.w{{ loop.index }} as after_{{ loop.index }},
    {% endfor %}
from
{% for weight in (first, second) %}
{% set side = loop.index0 %}
{{ "full join " if side }}(
    select {{ id_text(weight.state.units.ids) }} as id, _disposition = 'respondent' as responds
        {%- for pair in pairs %}, {{ pair[side] }} as w{{ loop.index }}{% endfor %}

    from ({{ stored_units(weight.table, weight.state) }})
) as {{ "other on one.id = other.id" if side else "one" }}
{% endfor %}
{% endmacro %}

{# For each step, the number of units whose weight differs. #}
{% macro changed_counts(compared, count) %}
select
    {% for before, after in zip(numbered("before_", count), numbered("after_", count)) %}
    count(*) filter ({{ differs(before, after) }}),
    {% endfor %}
from {{ compared }}
{% endmacro %}

{% macro final_weights(compared, last) %}
select id,
    if(responded, before_{{ last }}, null) as before,
    if(responds, after_{{ last }}, null) as after
from {{ compared }}
where responded or responds
{% endmacro %}

{% macro weight_movement(weights) %}
select count(*) filter (before is null) as added, count(*) filter (after is null) as removed,
    count(*) filter (before is not null and after is not null and {{ differs("before", "after") }})
        as changed,
    sum(before) as sum_before, sum(after) as sum_after,
    avg(abs(after / nullif(before, 0) - 1)) as mean_change,
    max(abs(after / nullif(before, 0) - 1)) as largest_change
from ({{ weights }})
{% endmacro %}

{% macro most_moved(weights, most) %}
select id, before, after, after / nullif(before, 0) as ratio
from ({{ weights }})
where {{ differs("before", "after") }}
order by round(abs(coalesce(after, 0) - coalesce(before, 0)), 9) desc, id limit {{ most }}
{% endmacro %}

{# The respondents, each with a random number PROBE that depends on its id alone. Its weighted total
   changes if any weight does. #}
{% macro with_probe(weight) %}
select *, {{ uniform(0, "probe", id_text(weight.state.units.ids)) }} as {{ PROBE }}
from ({{ stored_units(weight.table, weight.state) }})
where _disposition = 'respondent'
{% endmacro %}

{# Numbers that change if respondents are grouped otherwise, or a stratum's coefficient changes.
   They do not depend on how strata and PSUs are numbered. #}
{% macro design_probes(weight) %}
with probed as materialized ({{ with_probe(weight) }}
)
select flatten([
    {% for table in weight.state.design.groups %}
    (
        select [sum(squares), sum(total ** 2), sum(coefficient * squares)]
        from (
            select "group", sum(probe) as total, sum(probe ** 2) as squares
            from (
                select _g{{ loop.index }} as "group", sum({{ PROBE }}) as probe
                from probed group by _g{{ loop.index }}, _u{{ loop.index }}
            )
            group by all
        )
        join {{ table }} using ("group")
    ),
    {% endfor %}
])
{% endmacro %}

{% macro estimate_changes(first, second) %}
select
    {% for key in ("name", "domain", "variable", "level") %}
    coalesce(one.{{ key }}, other.{{ key }}) as {{ key }},
    {% endfor %}
    one.estimate as before, other.estimate as after, after - before as change,
    other.se, change / nullif(other.se, 0) as change_in_se, one.se as se_before
from (from history.estimates where run = {{ first }}) as one
full join (from history.estimates where run = {{ second }}) as other
    on one.name = other.name and one.variable = other.variable
    and one.domain is not distinct from other.domain and one.level is not distinct from other.level
order by 1, coalesce(other.position, one.position)
{% endmacro %}
