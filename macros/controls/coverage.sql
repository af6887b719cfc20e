{# Whether controls count units that their step does not adjust: see controls/coverage.py. #}

{% from "engine/ids.sql" import same_id %}
{% from "engine/values.sql" import as_text %}

{# The rows that add something to the controls. `amount` is what is added up, if not 1. #}
{% macro counted_rows(rows, covered, amount) %}
select * from {{ rows }} where {{ covered }}{% if amount %} and {{ amount }} <> 0{% endif +%}
{% endmacro %}

{# How many rows meet a condition, how many do not, and for how many it cannot be decided. It was
   written for another table, so it may fail on the values of this one. #}
{% macro rows_by_truth(rows, condition) %}
select count(*) filter (holds), count(*) filter (not holds), count(*) filter (holds is null)
from (select try({{ condition }}) as holds from {{ rows }})
{% endmacro %}

{% macro units_counted(units, counted, pairs) %}
select count(*) from {{ units }} as units semi join {{ counted }} as other on {{ same_id(pairs) }}
{% endmacro %}

{# Each row's ids, and its values of some variables as a list of texts. #}
{% macro unit_levels(rows, condition, ids, variables) %}
select _row, {{ ids | map("name") | listed }}
    [
        {% for variable in variables %}
        lower({{ as_text(variable.sql, variable.column) }}),
        {% endfor %}
    ]::varchar[] as _e0
from {{ rows }} where {{ condition }}
{% endmacro %}

{# Of two `unit_levels`: how many units the first has, how many of their ids are in the other, and
   how many have the same values there. #}
{% macro agreement(units, other, pairs) %}
select count(distinct units._row),
    count(distinct units._row) filter (other._row is not null),
    count(distinct units._row) filter (units._e0 = other._e0)
from {{ units }} as units left join {{ other }} as other on {{ same_id(pairs) }}
{% endmacro %}

{# The weight of the rows that meet a condition, and of those that do not. #}
{% macro weight_by_side(units, weight, condition, among) %}
select coalesce(sum({{ weight }}) filter ({{ condition }}), 0),
    coalesce(sum({{ weight }}) filter (not {{ condition }}), 0)
from {{ units }} where {{ among }}
{% endmacro %}

{% macro same_rows(one, other) %}
select not exists (from {{ one }} except from {{ other }})
    and not exists (from {{ other }} except from {{ one }})
{% endmacro %}
