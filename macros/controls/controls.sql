{% from "design/factors.sql" import replicate_numbers %}
{% from "engine/old.sql" import numbered_columns %}
{% from "engine/relations.sql" import constants %}
{% from "engine/values.sql" import as_text %}

{# Totals from another table or weight, with their levels as text.
   out: level (a list), replicate, total, the attributes that collapsing asks for #}
{% macro estimated_controls(totals, keys) %}
select [{% for e in keys %}{{ as_text("k" ~ loop.index, e.column) }}{{ ", " if not loop.last }}{% endfor %}]::varchar[] as level, replicate, total,
    dense_rank() over (order by {{ numbered_columns("k", keys | length) }} true) as position
from ({{ totals }})
{% endmacro %}

{% macro full_sample_controls(table) %}
select level, total, position from {{ table }} where replicate = 0 order by position
{% endmacro %}

{# Each term's target in each replicate: a fixed total, a share of its group's own weight there, or
   the sum of some estimated controls there.
   `fixed`: term, total or share, group.   `estimated`: a table and its (position, term) rows. #}
{% macro replicate_targets(fixed, group_totals, estimated, width) %}
select term, replicate, sum(target) as target
from (
    select term, replicate, value{{ " * coalesce(weight, 0)" if group_totals }} as target
    from ({{ constants({"term": "integer", "value": "double", "group": "integer"}, fixed) | indent }})
    cross join {{ replicate_numbers(width - 1) }}
    {% if group_totals %}
    left join ({{ group_totals | indent }}) using ("group", replicate)
    {% endif %}
    {% for table, terms in estimated %}
    union all
    select term, replicate, total
    from {{ table }} join ({{ constants({"position": "bigint", "term": "integer"}, terms) | indent }}) using (position)
    {% endfor %}
)
group by term, replicate
{% endmacro %}

{% macro group_totals(totals, groups) %}
select groups.t1 as "group", totals.replicate, sum(totals.weight) as weight
from {{ totals }} as totals join {{ groups.table }} as groups on totals.{{ groups.key }} = groups.cell
group by all
{% endmacro %}

{% macro block_groups(block, groups) %}
select cell, coalesce("group", 0) as t1
from {{ block.table }} as block
left join ({{ constants({"term": "integer", "group": "integer"}, groups) }}) on block.t1 = term
{% endmacro %}

{# Each level's weight in each replicate, from each block's table of `block_cells`. #}
{% macro level_totals(blocks, tables) %}
{% for block, table in zip(blocks, tables) %}
{% set first = loop.first %}
{% for t in range(1, block.width + 1) %}
{{ "union all " if not (first and loop.first) }}select t{{ t }} as term, replicate, sum(weight) as weight from {{ table }} group by all
{% endfor %}
{% endfor %}
{% endmacro %}

{# For each level: its weight and target in the full sample, and the replicates where either is 0. #}
{% macro level_summary(levels, targets, count) %}
select term, any_value(weight) filter (replicate = 0), any_value(target) filter (replicate = 0),
    list(replicate) filter (weight = 0), list(replicate) filter (target = 0)
from (
    select term, replicate, target, coalesce(weight, 0) as weight
    from {{ targets }} left join ({{ levels }}) using (term, replicate)
)
where term <= {{ count }}
group by term order by term
{% endmacro %}

{% macro ordered_targets(targets) %}
select target from {{ targets }} order by replicate, term
{% endmacro %}

{% macro is_in_level(variables, level, where) %}
{{ where }}{% for (key, column), value in zip(variables, level) %} and {{ as_text(key, column) }} = {{ value | literal }}{% endfor %}
{% endmacro %}
