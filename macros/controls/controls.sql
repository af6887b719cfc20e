{# Control totals: estimating them, and setting them for each replicate. #}

{% from "design/factors.sql" import replicate_numbers %}
{% from "engine/relations.sql" import constants %}
{% from "engine/values.sql" import as_text, as_texts %}

{#: Control totals estimated from another table or weight. Each level is a list of texts. #}
{% macro estimated_controls(totals, keys) %}
{% set columns = numbered("k", keys | length) %}
select {{ as_texts(zip(columns, keys | map(attribute="column"))) }} as level, replicate, total,
    dense_rank() over (order by {{ columns | listed }} true) as position
from (
{{ totals }}
)
{% endmacro %}

{% macro full_sample_controls(table) %}
select level, total, position from {{ table }} where replicate = 0 order by position
{% endmacro %}

{#: Each term's target in each replicate: a fixed total, a share of its group's own weight there,
    or the sum of some estimated controls there. #}
{% macro replicate_targets(fixed, group_totals, estimated, width) %}
{# `fixed`: term, total or share, group. `estimated`: tables, each with (position, term) rows. #}
with given as (
    {{ constants({"term": "integer", "value": "double", "group": "integer"}, fixed) | indent }}
),
parts as (
    {% if group_totals %}
    select term, replicate, value * coalesce(weight, 0) as target
    from given cross join {{ replicate_numbers(width - 1) }}
    left join ({{ group_totals | indent(8) }}) using ("group", replicate)
    {% else %}
    select term, replicate, value as target
    from given cross join {{ replicate_numbers(width - 1) }}
    {% endif %}
    {% for table, terms in estimated %}
    union all
    select term, replicate, total
    from {{ table }}
    join ({{ constants({"position": "bigint", "term": "integer"}, terms) | indent(8) }})
        using (position)
    {% endfor %}
)
select term, replicate, sum(target) as target from parts group by term, replicate
{% endmacro %}

{# `groups` gives the group of each level of the first margin. #}
{% macro group_totals(levels, groups) %}
select "group", replicate, sum(weight) as weight
from {{ levels }}
join ({{ constants({"term": "integer", "group": "integer"}, groups) }}) using (term)
group by all
{% endmacro %}

{# Each cell's group of `by`, from those of the first margin's terms. #}
{% macro block_groups(block, groups) %}
select cell, coalesce("group", 0) as t1
from {{ block.table }} as block
left join ({{ constants({"term": "integer", "group": "integer"}, groups) }}) on block.t1 = term
{% endmacro %}

{# Each level's weight and target in the full sample, and the replicates where either is 0. #}
{% macro level_summary(levels, targets, count) %}
select term, any_value(weight) filter (replicate = 0), any_value(target) filter (replicate = 0),
    list(replicate) filter (weight = 0), list(replicate) filter (target = 0)
from (
    select term, replicate, target, coalesce(weight, 0) as weight
    from {{ targets }} left join {{ levels }} using (term, replicate)
)
where term <= {{ count }}
group by term order by term
{% endmacro %}

{% macro ordered_targets(targets) %}
select target from {{ targets }} order by replicate, term
{% endmacro %}

{% macro is_in_level(variables, level, where) %}
{{ where }}
{%- for (key, column), value in zip(variables, level) +%}
    and {{ as_text(key, column) }} = {{ value | literal }}
{%- endfor %}
{% endmacro %}

{# For each variable, its column and some texts: how many of those occur, and whether nothing else
   does. #}
{% macro heading_matches(units, variables) %}
select
    {% for value, column, texts in variables %}
    {% set text %}lower({{ as_text(value, column) }}){% endset %}
    [
        count(distinct {{ text }}) filter ({{ text }} in {{ texts | literal }}),
        (count({{ value }}) = count(*) filter ({{ text }} in {{ texts | literal }}))::bigint
    ],
    {% endfor %}
from {{ units }}
{% endmacro %}

{% macro text_or(value, column, otherwise) %}
coalesce({{ as_text(value, column) }}, {{ otherwise | literal }})
{% endmacro %}

{# Weights of 1 are those of a census. #}
{% macro any_above_one(units, weight) %}
select count(*) > 0 from {{ units }} where {{ weight }} > 1 + 1e-9
{% endmacro %}

{#: How another survey's replicates move each control. The squares add up to its variance.
        move = sqrt(coefficient) x (the replicate's total - the full sample's) #}
{% macro control_moves(table, coefficients) %}
select position,
    list(sqrt(({{ coefficients | literal }})[replicate]) * (coalesce(own.total, 0) - whole.total)
        order by replicate)
from (select position, total from {{ table }} where replicate = 0) as whole
cross join {{ replicate_numbers(coefficients | length) }}
left join {{ table }} as own using (position, replicate)
where replicate > 0
group by position
{% endmacro %}

{#: Each replicate's targets move by the controls' own sampling error (Fuller 1998):
        sum over replicates of coefficient x shift x shift' = the controls' covariance #}
{% macro shifted_targets(targets, shifts, relative) %}
{# A `relative` target is a share of its replicate's weight, and so is its shift. #}
select term, replicate, target + shift
    {% if relative %}
    * coalesce(target / nullif(any_value(target) filter (replicate = 0) over of_term, 0), 1)
    {% endif %}
    as target
from {{ targets }} join {{ shifts }} using (term, replicate)
window of_term as (partition by term)
{% endmacro %}

{# The targets of further terms, after `offset` others. #}
{% macro joined_targets(targets, further, offset) %}
select term, replicate, target from {{ targets }}
union all
select term + {{ offset }}, replicate, target from {{ further }}
{% endmacro %}

{% macro matrix_rows(relation, numbers) %}
select {{ numbers | listed }} from {{ relation }} order by _row
{% endmacro %}

{#: Each miss of a relaxed fit, as a failed check: the total that was reached, and the control. #}
{% macro missed_controls(misses, labels) %}
select ({{ labels | literal }})[term] || if(replicate = 0, '', ' in replicate ' || replicate),
    target + miss, target, false
from {{ misses }}
order by replicate, term
{% endmacro %}

{# What each row of a weight adds to the control of its level. `levels` pairs each with its term.
   out: _row, term, amount #}
{% macro counted_rows(units, covered, variables, levels, value) %}
select _row, term, amount
from (
    select _row, {{ as_texts(variables) }} as level, ({{ value }})::double as amount
    from {{ units }} where {{ covered }}
)
join ({{ constants({"level": "varchar[]", "term": "integer"}, levels) | indent }}) using (level)
{% endmacro %}

{# The targets that a relaxed fit makes do with. #}
{% macro relaxed_targets(targets, misses) %}
select term, replicate, targets.target + coalesce(miss, 0) as target
from {{ targets }} as targets left join {{ misses }} using (term, replicate)
{% endmacro %}
