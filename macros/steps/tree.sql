{# Response counts for a chi-square tree. steps/nonresponse/tree.py tests and splits. #}

{% from "engine/values.sql" import as_label, as_text, as_texts %}

{% macro response_patterns(units, keys, where) %}
select {{ keys | as_numbered("k") | listed }}
    count(*) as units, count(*) filter (_disposition = 'respondent') as respondents
from {{ units }} where {{ where }} group by all
{% endmacro %}

{# out: each value of a predictor as text, and its label #}
{% macro pattern_levels(patterns, key, column) %}
select {{ as_text(key, column) }}, {{ as_label(key, column) }}
from (select distinct {{ key }} from {{ patterns }}) order by {{ key }}
{% endmacro %}

{# Which of the tree's nodes a row is in. A node is a list of (key, column, its values there). #}
{% macro tree_node(nodes) %}
case
{% for conditions in nodes %}
    when true
        {% for key, column, values in conditions %}
        and {{ as_text(key, column) }} in {{ values | literal }}
        {% endfor %}
        then {{ loop.index }}
{% endfor %}
end
{% endmacro %}

{#: Units and respondents by a predictor's levels in each node, for the tree's chi-square tests. #}
{% macro response_by_level(patterns, nodes, key, column) %}
select node, level, sum(units)::bigint, sum(respondents)::bigint
from (
    select {{ tree_node(nodes) | indent(8) }} as node,
        {{ key }}, {{ as_text(key, column) }} as level, units, respondents
    from {{ patterns }}
)
where node is not null
group by node, {{ key }}, level
order by node, {{ key }}
{% endmacro %}

{# The groups of `by`, within which the tree grows. out: their values as a list of texts #}
{% macro pattern_groups(patterns, expressions) %}
{% set keys = numbered("k", expressions | length) %}
select {{ as_texts(zip(keys, expressions | map(attribute="column"))) }}
from (select distinct {{ keys | listed }} true as all_rows from {{ patterns }})
order by {{ keys | listed }} all_rows
{% endmacro %}
