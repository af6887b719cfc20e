{# The contract of a step that works on cells.

   A cell is the units of one class and one disposition. The step's macro gets a relation of

       cell, class, disposition, replicate, weight, units, any further sums, and the `by` columns

   with a row for every cell and replicate (0 is the full sample, whose count `units` is in all of
   them), and returns

       cell, replicate, factor #}

{% from "engine/relations.sql" import constants %}
{% from "engine/values.sql" import class_definition %}

{#: The cells: the units that the step covers, by class and disposition. #}
{% macro cell_dictionary(units, by, where, order) %}
{% set class = numbered("k", by | length) %}
{% set cell = numbered("k", by | length + 1) %}
select row_number() over (order by {{ cell | join(", ") }})::integer as cell,
    dense_rank() over (order by {{ class | listed }} true)::integer as class,
    {{ cell[-1] }}::varchar as disposition,
    {{ class_definition(by) | indent }} as definition, *
from (
    select {{ by | map(attribute="sql") | as_numbered("k") | listed }}
        _disposition as {{ cell[-1] }},
        {%+ for e in order %}min({{ e.sql }}) as order_{{ loop.index }}, {% endfor -%}
        count(*) as units
    from {{ units }}
    where {{ where }}
    group by all
)
{% endmacro %}

{# Rows that a step does not cover are in cell 0. #}
{% macro has_cell(key) %}
{{ key }} <> 0
{% endmacro %}

{# Which class each cell belongs to, after merging the classes that `merges` lists. #}
{% macro class_members(dictionary, merges) %}
{% set columns = {"class": "integer", "merged": "integer", "merged_definition": "varchar"} %}
select cell, coalesce(merged, class) as t1, coalesce(merged_definition, definition) as definition
from {{ dictionary }}
left join ({{ constants(columns, merges) }}) using (class)
union all
select 0, 0, null
{% endmacro %}

{# The relation that the step's macro gets. `columns` maps the `by` columns to the dictionary's. #}
{% macro cell_table(totals, dictionary, members, columns={}) %}
select totals.*, members.t1 as class, dictionary.disposition, dictionary.units
    {%- for wanted, key in columns.items() %}, dictionary.{{ key }} as {{ wanted | name }}
    {%- endfor +%}
from {{ totals }} as totals
join {{ dictionary }} as dictionary on totals.cell = dictionary.cell
join {{ members }} as members on totals.cell = members.cell
{% endmacro %}

{# What collapsing needs to know of each class. `takers` are the dispositions that receive weight:
   the factor would be need / have. A class is `bare` in the replicates where it has nothing, and
   `idle` in those where it has no weight to place. #}
{% macro class_summary(totals, dictionary, takers, amount, boundary, order_count) %}
{% set taker %}disposition in {{ takers | literal }}{% endset %}
with by_replicate as (
    select class, replicate, coalesce(sum({{ amount }}) filter ({{ taker }}), 0) as have,
        sum({{ amount }}) as need, sum(abs(weight)) as held
    from {{ totals }} join (select cell, class, disposition from {{ dictionary }}) using (cell)
    group by all
),
sums as (
    select class,
        any_value(have) filter (replicate = 0) as have,
        any_value(need) filter (replicate = 0) as need,
        list(replicate) filter (have = 0) as bare, list(replicate) filter (held = 0) as idle
    from by_replicate group by class
),
classes as (
    select class, any_value(definition) as definition,
        coalesce(sum(units) filter ({{ taker }}), 0)::bigint as respondents,
        {% for k in boundary %}
        any_value(k{{ k }}) as boundary_{{ loop.index }},
        {% endfor %}
        {% for order in numbered("order_", order_count) %}
        min({{ order }}) as {{ order }},
        {% endfor %}
    from {{ dictionary }} group by class
)
select class, definition, respondents, have, need, bare, idle,
    dense_rank() over (order by {{ numbered("boundary_", boundary | length) | listed }} true)
        as boundary
from classes join sums using (class)
order by boundary, {{ numbered("order_", order_count) | listed }} class
{% endmacro %}

{# The full sample's classes for meta.classes: the takers' weight before the step. Without
   `takers`, that of all units. #}
{% macro class_record(cells, members, takers=[], amount="weight") %}
{% set taker %}{% if takers %}disposition in {{ takers | literal }}{% else %}true{% endif %}
{% endset %}
select class, null, any_value(definition), sum(units),
    coalesce(sum(units) filter (disposition in {{ (takers or ["respondent"]) | literal }}), 0),
    sum({{ amount }}) filter ({{ taker }}), null, null, null
from (select cell, class, disposition, units, {{ amount }} from ({{ cells }}) where replicate = 0)
join (select cell, definition from {{ members }}) using (cell)
group by class
{% endmacro %}

{% macro with_class(units, members, key, column) %}
select units.*, nullif(members.t1, 0) as {{ column | name }}
from {{ units }} as units
join {{ members }} as members on units.{{ key }} = members.cell
{% endmacro %}

{% macro last_class(members) %}
select max(t1) from {{ members }}
{% endmacro %}

{# Merging leaves gaps in the classes' numbers. This closes them. #}
{% macro renumbered_classes(members) %}
select cell, (dense_rank() over (order by t1) - 1)::integer as t1 from {{ members }}
{% endmacro %}
