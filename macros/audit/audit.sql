{# Reading runs back. #}

{% macro run_statements(run) %}
select kind, name, step, sql
from _store.run_nodes as stage join _store.statements as statement using (node)
where run = {{ run }}
order by stage.position, statement.position
{% endmacro %}

{% macro step_summary(run) %}
select run, weight, step, units, sum, min, max, cv, deff
from history.steps
join (select run, name as weight, position as built from _store.run_nodes where kind = 'weight') using (run, weight)
where run = {{ run }} and units is not null
order by built, position
{% endmacro %}

{# The units whose id is this text, or would be without leading zeros; exact matches first. #}
{% macro find_unit(units, ids, parts) %}
select _row, {{ sql.id_text(ids) }} = {{ parts | join("/") | literal }} as exact
from {{ units }}
where exact or regexp_replace({{ sql.id_text(ids) }}, '(^|/)0+([0-9])', '\1\2', 'g') = regexp_replace({{ parts | join("/") | literal }}, '(^|/)0+([0-9])', '\1\2', 'g')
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
    select unnest([{{ sql.numbered_columns("t", block.width)[:-1] }}]) from {{ block.table }} where cell = {{ cell }}
)
order by class
{% endmacro %}

{# Each unit's weights in two runs, side by side. `pairs` lists a column of each for every step. #}
{% macro side_by_side(first, second, pairs) %}
select coalesce(one.id, other.id) as id, one.responds as responded, other.responds
    {%- for _ in pairs %}, one.w{{ loop.index }} as before_{{ loop.index }}, other.w{{ loop.index }} as after_{{ loop.index }}{% endfor %}

from
{% for weight in (first, second) %}
{% set side = loop.index0 %}
{{ "full join " if side }}(
    select {{ sql.id_text(weight.state.ids) }} as id, _disposition = 'respondent' as responds
        {%- for pair in pairs %}, {{ pair[side] }} as w{{ loop.index }}{% endfor %}

    from ({{ sql.stored_units(weight.table, weight.state) }})
) as {{ "other on one.id = other.id" if side else "one" }}
{% endfor %}
{% endmacro %}

{% macro differs(before, after) %}
coalesce(abs({{ after }} - {{ before }}) > 1e-9 * greatest(abs({{ after }}), abs({{ before }})), true)
{% endmacro %}

{% macro parted(compared, count) %}
select {% for step in range(1, count + 1) %}count(*) filter ({{ sql.differs("before_" ~ step, "after_" ~ step) }}){{ ", " if not loop.last }}{% endfor %}

from {{ compared }}
{% endmacro %}

{% macro final_weights(compared, last) %}
select id, if(responded, before_{{ last }}, null) as before, if(responds, after_{{ last }}, null) as after
from {{ compared }} where responded or responds
{% endmacro %}

{% macro movement(weights) %}
select count(*) filter (before is null) as added, count(*) filter (after is null) as removed,
    count(*) filter (before is not null and after is not null and {{ sql.differs("before", "after") }}) as changed,
    sum(before) as sum_before, sum(after) as sum_after,
    avg(abs(after / nullif(before, 0) - 1)) as mean_change, max(abs(after / nullif(before, 0) - 1)) as largest_change
from ({{ weights }})
{% endmacro %}

{% macro most_moved(weights, most) %}
select id, before, after, after / nullif(before, 0) as ratio
from ({{ weights }})
where {{ sql.differs("before", "after") }}
order by round(abs(coalesce(after, 0) - coalesce(before, 0)), 9) desc, id limit {{ most }}
{% endmacro %}

{% macro estimate_changes(first, second) %}
select {% for c in ('name', 'domain', 'variable', 'level') %}coalesce(one.{{ c }}, other.{{ c }}) as {{ c }}, {% endfor %}
    one.estimate as before, other.estimate as after, after - before as change,
    other.se, change / nullif(other.se, 0) as change_in_se, one.se as se_before
from (from history.estimates where run = {{ first }}) as one
full join (from history.estimates where run = {{ second }}) as other
    on one.name = other.name and one.variable = other.variable
    and one.domain is not distinct from other.domain and one.level is not distinct from other.level
order by 1, coalesce(other.position, one.position)
{% endmacro %}
