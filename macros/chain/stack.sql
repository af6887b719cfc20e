{# A stack: the units of several weights, one part below the other. #}

{% from "engine/values.sql" import id_text %}

{# A part's rows, numbered on from `first_row`. It gets the published columns of the variables that
   only other parts imputed, `unfilled`, and its id as text under the name `unit_id`, if any. #}
{% macro part_rows(units, first_row, unfilled, ids, unit_id) %}
select * replace (_row + {{ first_row }} as _row),
    {% for variable, copy, flag in unfilled %}
    {{ variable | name }} as {{ copy | name }},
    if({{ variable | name }} is null, null, 'reported') as {{ flag | name }},
    {% endfor %}
    {% if unit_id %}
    {{ id_text(ids) }} as {{ unit_id | name }},
    {% endif %}
from {{ units }}
{% endmacro %}

{% macro input_rows(stacked, columns) %}
select {{ columns | map(attribute="name") | map("name") | join(", ") }}
from {{ stacked }}
order by _row
{% endmacro %}

{# What a row is in its part's chain. `behind` counts the earlier parts' reasons for leaving a unit
   behind. #}
{% macro part_columns(state, first_row, behind) %}
{% set carrying = state.carrying %}
{% set standing = carrying.standing | of("units") if carrying.standing else "0" %}
units._row + {{ first_row }} as _row, units._disposition,
units.{{ state.weight }} as {{ START_WEIGHT }},
(case when {{ standing }} > 1 then {{ standing }} + {{ behind }} else {{ standing }} end)::smallint
    as {{ START_STANDING }},
{{ carrying.revived | of("units") if carrying.revived else "false" }} as {{ START_REVIVED }},
{{ carrying.counted | of("units") if carrying.counted else "false" }} as {{ START_COUNTED }},
{{ carrying.response_rate | of("units") if carrying.response_rate else "1e0" }}
    as {{ START_RESPONSE_RATE }}
{% endmacro %}

{% macro moved_columns(unmoved, prefix, suffix, count, moves) %}
{% for replicate in range(count + 1) %}
{% if replicate not in moves %}
{{ unmoved }}
{%- elif moves[replicate][1] == 1 %}
{{ prefix }}{{ moves[replicate][0] }}
{%- else %}
{% set own, scale = moves[replicate] %}
{{ unmoved }} + {{ scale | literal }} * ({{ prefix }}{{ own }} - {{ unmoved }})
{%- endif %} as _r{{ replicate }}{{ suffix }},
{% endfor %}
{% endmacro %}

{#: A part moves in some of the stack's replicates, and has its full-sample weight w in the others.
    So the variance of a total is the sum of the parts' variances. Where parts share a replicate, it
    has the largest of their coefficients, C, and a part whose own was c gets

        w + sqrt(c / C) x (its replicate weight - w)

    `moves` gives, by the stack's replicate, the part's own and that square root. #}
{% macro part_in_replicates(rows, count, moves, with_factors) %}
select columns(lambda column_name: not regexp_matches(column_name, '^(rep|factor)_')),
    {% if count %}
    {{ moved_columns(START_WEIGHT, "rep_", "", count, moves) | indent }}
    {% endif %}
    {% if with_factors %}
    {{ moved_columns("1e0", "factor_", "_2", count, moves) | indent }}
    {% endif %}
from (
    {{ rows | indent }}
)
{% endmacro %}

{% macro with_filled_columns(rows, stacked, added) %}
select own.*, {{ added | map(attribute="name") | map("name") | of("stacked") | listed }}
from (
    {{ rows | indent }}
) as own
join {{ stacked }} as stacked on own._row = stacked._row
{% endmacro %}
