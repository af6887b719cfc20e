{# Response counts for a chi-square tree. The driver tests and splits; see steps/tree.py. #}

{% from "engine/old.sql" import numbered_columns %}
{% from "engine/values.sql" import as_label, as_text, class_definition %}

{% macro response_patterns(units, keys, where) %}
select {{ keys | as_numbered("k") | listed }} count(*) as units, count(*) filter (_disposition = 'respondent') as respondents
from {{ units }} where {{ where }} group by all
{% endmacro %}

{% macro pattern_levels(patterns, key, column) %}
select {{ as_text(key, column) }}, {{ as_label(key, column) }}
from (select distinct {{ key }} from {{ patterns }}) order by {{ key }}
{% endmacro %}

{# Which of the tree's nodes a row is in. A node is a list of (key, column, its values there). #}
{% macro tree_node(nodes) %}
case
{% for conditions in nodes %}
    when {% for key, column, values in conditions %}{{ as_text(key, column) }} in {{ values | literal }} and {% endfor %}true then {{ loop.index }}
{% endfor %}
end
{% endmacro %}

{% macro response_by_level(patterns, nodes, key, column) %}
select node, level, sum(units)::bigint, sum(respondents)::bigint
from (select {{ tree_node(nodes) }} as node, {{ key }}, {{ as_text(key, column) }} as level, units, respondents from {{ patterns }})
where node is not null
group by node, {{ key }}, level
order by node, {{ key }}
{% endmacro %}

{% macro pattern_groups(patterns, expressions) %}
select {% for e in expressions %}{{ as_text("k" ~ loop.index, e.column) }}, {% endfor %}{{ class_definition(expressions) }}
from (select distinct {{ numbered_columns("k", expressions | length) }} true as all_rows from {{ patterns }})
order by {{ numbered_columns("k", expressions | length) }} all_rows
{% endmacro %}
