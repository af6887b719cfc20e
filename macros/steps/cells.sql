{# The contract of a step that works on cells.

   A cell is the units of one class and one disposition. The step's macro gets a relation of

       cell, class, disposition, replicate, weight, units, any further sums, and the `by` columns

   with a row for every cell and replicate (0 is the full sample), and returns

       cell, replicate, factor #}

{% macro cell_dictionary(units, by, where, order) %}
{% set keys = sql.numbered_columns("k", by | length + 1) %}
select row_number() over (order by {{ keys[:-1] }})::integer as cell,
    dense_rank() over (order by {{ sql.numbered_columns("k", by | length) }} true)::integer as class,
    k{{ by | length + 1 }}::varchar as disposition,
    {{ sql.definition(by) }} as definition, *
from (
    select {{ sql.keys(by | map(attribute="sql") | list + ["_disposition"]) }}
        {% for e in order %}min({{ e.sql }}) as order_{{ loop.index }}, {% endfor %}count(*) as units
    from {{ units }}
    where {{ where }}
    group by all
)
{% endmacro %}

{% macro any_missing_key(dictionary, count) %}
select count(*) from {{ dictionary }} where false{% for k in range(1, count + 1) %} or k{{ k }} is null{% endfor %}
{% endmacro %}

{# Which class each cell belongs to, after merging the classes that `merges` lists. #}
{% macro class_members(dictionary, merges) %}
select cell, coalesce(merged, class) as t1, coalesce(merged_definition, definition) as definition
from {{ dictionary }}
left join ({{ sql.constants({"class": "integer", "merged": "integer", "merged_definition": "varchar"}, merges) }}) using (class)
union all
select 0, 0, null
{% endmacro %}

{% macro cells(totals, dictionary, members, columns={}) %}
select totals.*, members.t1 as class, dictionary.disposition, dictionary.units
    {%- for wanted, key in columns.items() %}, dictionary.{{ key }} as {{ wanted | name }}{% endfor %}

from {{ totals }} as totals
join {{ dictionary }} as dictionary on totals.cell = dictionary.cell
join {{ members }} as members on totals.cell = members.cell
{% endmacro %}

{# What collapsing needs to know of each class: `takers` are the dispositions that receive weight. #}
{% macro class_summary(totals, dictionary, takers, amount, boundary, order_count) %}
{% set taker = "disposition in " ~ takers | literal %}
with by_replicate as (
    select class, replicate, coalesce(sum({{ amount }}) filter ({{ taker }}), 0) as have, sum({{ amount }}) as need,
        sum(abs(weight)) as held
    from {{ totals }} join (select cell, class, disposition from {{ dictionary }}) using (cell)
    group by all
),
sums as (
    select class, any_value(have) filter (replicate = 0) as have, any_value(need) filter (replicate = 0) as need,
        list(replicate) filter (have = 0) as bare, list(replicate) filter (held = 0) as idle
    from by_replicate group by class
),
classes as (
    select class, any_value(definition) as definition, coalesce(sum(units) filter ({{ taker }}), 0)::bigint as respondents,
        {% for k in boundary %}any_value(k{{ k }}) as boundary_{{ loop.index }}, {% endfor %}
        {% for o in range(1, order_count + 1) %}min(order_{{ o }}) as order_{{ o }}, {% endfor %}
    from {{ dictionary }} group by class
)
select class, definition, respondents, have, need, bare, idle,
    dense_rank() over (order by {{ sql.numbered_columns("boundary_", boundary | length) }} true) as boundary
from classes join sums using (class)
order by boundary, {{ sql.numbered_columns("order_", order_count) }} class
{% endmacro %}

{# The full sample's classes for meta.classes: the takers' weight before and after. #}
{% macro class_record(cells, factors, members, takers, amount="weight") %}
{% set taker = "disposition in " ~ takers | literal if takers else "true" %}
select class, null, any_value(definition), sum(units),
    coalesce(sum(units) filter ({{ taker if takers else "disposition = 'respondent'" }}), 0),
    sum({{ amount }}) filter ({{ taker }}) as before,
    sum({{ amount }} * factor) filter ({{ taker }}) as after,
    after / nullif(before, 0), null
from (select cell, class, disposition, units, {{ amount }} from ({{ cells }}) where replicate = 0)
join (select cell, factor from {{ factors }} where replicate = 0) using (cell)
join (select cell, definition from {{ members }}) using (cell)
group by class
{% endmacro %}

{# What is wrong with the factors that a project's own macro returned, if anything. #}
{% macro factor_faults(cells, factors) %}
select cell, replicate, case
    when returned > 1 then 'more than one factor'
    when returned is null then 'no factor'
    when factor < 0 then 'a negative factor'
    else 'a factor that is missing or not finite' end
from {{ cells }}
left join (select cell, replicate, count(*) as returned, min(factor) as factor from {{ factors }} group by all) using (cell, replicate)
where returned > 1 or (weight <> 0 and (isfinite(factor) and factor >= 0) is not true)
order by replicate, cell limit 1
{% endmacro %}

{# Those factors, with 1 for cells that have no weight in a replicate. #}
{% macro completed_factors(cells, factors) %}
select cell, replicate, if(weight = 0, 1, factor) as factor
from (select cell, replicate, weight from {{ cells }})
left join {{ factors }} using (cell, replicate)
{% endmacro %}

{% macro returned_factors(query) %}
select cell::integer as cell, replicate::bigint as replicate, factor::double as factor from (
{{ query }}
)
{% endmacro %}

{% macro with_class(units, members, key, column) %}
select units.*, nullif(members.t1, 0) as {{ column | name }}
from {{ units }} as units
join {{ members }} as members on units.{{ key }} = members.cell
{% endmacro %}
