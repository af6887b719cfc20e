{% from "engine/old.sql" import numbered_columns %}
{% from "engine/values.sql" import id_text %}

{# The units whose id is this text, or would be without leading zeros; exact matches first. #}
{% macro units_with_id(units, ids, parts) %}
select _row, {{ id_text(ids) }} = {{ parts | join("/") | literal }} as exact
from {{ units }}
where exact or regexp_replace({{ id_text(ids) }}, '(^|/)0+([0-9])', '\1\2', 'g') = regexp_replace({{ parts | join("/") | literal }}, '(^|/)0+([0-9])', '\1\2', 'g')
order by exact desc limit 2
{% endmacro %}

{% macro unit_values(units, row, expressions) %}
select * exclude (_row) from (select _row{% for e in expressions %}, {{ e }} as v{{ loop.index }}{% endfor %} from {{ units }})
where _row = {{ row }}
{% endmacro %}

{% macro classes_of_cell(node, block, cell) %}
select definition, units, respondents, before, after, factor, detail
from _store.classes
where node = {{ node }} and class in (
    select unnest([{{ numbered_columns("t", block.width)[:-1] }}]) from {{ block.table }} where cell = {{ cell }}
)
order by class
{% endmacro %}
