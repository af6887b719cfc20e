{# What a release holds of a weight. #}

{% from "chain/views.sql" import respondent_rows %}

{# `order` is a column of `query`, and the new _row counts from 0 in that order. #}
{% macro renumbered_rows(query, order) %}
select row_number() over (order by {{ order }}) - 1 as _row, * exclude ({{ order }})
from ({{ query }})
order by 1
{% endmacro %}

{# A stratum's name is data. #}
{% macro nameless_strata(table, number) %}
select * replace ({{ number }} as "group", '' as label) from {{ table }} order by 1
{% endmacro %}

{# Whether any but the respondents have a part in these columns. #}
{% macro others_count(units, columns) %}
select count(*) > 0 from {{ units }}
where _disposition <> 'respondent' and (false{% for c in columns %} or {{ c }} <> 0{% endfor %})
{% endmacro %}

{% macro numbers_by_row(units, numbers, first_row=0) %}
select _row + {{ first_row }} as _row, {{ numbers | as_numbered("_e") | listed }} from {{ units }}
{% endmacro %}

{# Whether each of a step's `count` numbers is 0 or that of one of the chosen columns. #}
{% macro repeat_columns(units, numbers, count, values) %}
select true
    {% for number in numbered("numbers._e", count) %}
    and (false
        {% for value in values %}
        or bool_and({{ number }} = 0 or {{ number }} is not distinct from {{ value }}::double)
        {% endfor %}
    )
    {% endfor %}
from ({{ respondent_rows(units) }}) as units
join ({{ numbers }}) as numbers on units._row = numbers._row
{% endmacro %}

{# The respondents' rows of a query, numbered as `renumbered_rows` numbers them. #}
{% macro with_new_rows(query, units, order) %}
select own.* replace (numbers.new_row as _row)
from ({{ query }}) as own
join (
    select units._row, row_number() over (order by {{ order }}) - 1 as new_row
    from ({{ respondent_rows(units) }}) as units
) as numbers on own._row = numbers._row
{% endmacro %}

{# `numbers` has for some columns their new values: first that for a responding unit, then that at
   each stage of the design. The sources of the controls' errors keep their numbers. #}
{% macro with_new_places(query, numbers) %}
select *
    {% if numbers %}
    replace (
        {% for column, values in numbers.items() %}
        case
            {% for value in values[1:] %}
            when stage = {{ loop.index }} then {{ value }}
            {% endfor %}
            {% if column == "unit" %}
            when stage < 0 then {{ values[0] }}
            {% endif %}
            else {{ column }}
        end as {{ column }},
        {% endfor %}
    )
    {% endif %}
from ({{ query }})
order by all
{% endmacro %}

{% macro psu_number(signature) %}
dense_rank() over (order by {{ signature }})::double
{% endmacro %}

{% macro release_facts(run, released_at, masked, shuffled, files) %}
create table meta.release as
select {{ run }} as run, {{ released_at | literal }}::timestamp as released_at,
    {{ masked | literal }} as masked, {{ shuffled | literal }} as shuffled,
    map({{ files.keys() | list | literal }}, {{ files.values() | list | literal }}) as file_digests
{% endmacro %}

{% macro nameless_places(spread, places) %}
select {% for column, value in places.items() %}{{ value }} as {{ column }}, {% endfor %}part
from {{ spread }} as units
order by all
{% endmacro %}
