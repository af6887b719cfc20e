{# Finding one unit, and what each step did to its weight. #}

{% from "engine/values.sql" import id_text %}

{% macro without_leading_zeros(id) %}
regexp_replace({{ id }}, '(^|/)0+([0-9])', '\1\2', 'g')
{% endmacro %}

{# The units whose id is this text, or would be without leading zeros; exact matches first. #}
{% macro units_with_id(units, ids, parts) %}
{% set wanted = parts | join("/") | literal %}
select _row, {{ id_text(ids) }} = {{ wanted }} as exact
from {{ units }}
where exact or {{ without_leading_zeros(id_text(ids)) }} = {{ without_leading_zeros(wanted) }}
order by exact desc limit 2
{% endmacro %}

{% macro unit_values(units, row, expressions) %}
select * exclude (_row)
from (select _row, {{ expressions | as_numbered("v") | listed }} from {{ units }})
where _row = {{ row }}
{% endmacro %}

{% macro classes_of_cell(node, block, cell) %}
select definition, units, respondents, before, after, factor, detail
from _store.classes
where node = {{ node }} and class in (
    select unnest([{{ numbered("t", block.width) | join(", ") }}])
    from {{ block.table }}
    where cell = {{ cell }}
)
order by class
{% endmacro %}

{# The classes that follow a step's levels are its numeric controls. The first column says whether
   one is the only control of its variable. #}
{% macro classes_after(node, levels) %}
select count(*) over (partition by margin) = 1,
    definition, units, respondents, before, after, factor, detail
from _store.classes
where node = {{ node }} and class > {{ levels }}
order by class
{% endmacro %}
