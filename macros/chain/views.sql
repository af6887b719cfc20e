{# What is stored of a weight, and the views that analysts query.

   Stored SQL, the layers' formulas included, must also work in DuckDB 1.4. That rules out if(),
   which DuckDB 2 stores as a call of a function that 1.4 lacks. #}

{% from "chain/spread.sql" import replicate_columns %}
{% from "chain/units.sql" import stored_units %}

{% macro kept_columns(units, state) %}
select _row, {% for id in state.ids %}{{ id.name | name }} as _i{{ loop.index }}, {% endfor %}{% for c in state.added + state.classes %}{{ c.name | name }}, {% endfor %}{{ state.hidden | join(", ") }}
from {{ units }}
{% endmacro %}

{# The input under its published names, final_weight, and the driver's columns. #}
{% macro published_units(weight) %}
select {% for c in weight.state.input.columns + weight.state.added %}{{ c.name | name }} as {{ weight.names[loop.index0] | name }}, {% endfor %}

    {{ weight.state.weight }} as final_weight, _row, {{ weight.state.hidden | join(", ") }}
from (
    {{ stored_units(weight.table, weight.state) | indent }}
)
{% endmacro %}

{% macro weights_view(weight) %}
select * exclude (_row, {{ weight.state.hidden | join(", ") }})
from ({{ published_units(weight) }})
where _disposition = 'respondent'
{% endmacro %}

{% macro trace_view(weight, ids, steps) %}
select {% for id in ids %}_i{{ loop.index }} as {{ id | name }}, {% endfor %}_disposition::varchar as disposition
    {%- for step, column in steps.items() %}, {{ column }} as {{ step | name }}{% endfor %}

from {{ weight.table }}
{% endmacro %}

{% macro replicates_view(weight, ids) %}
{% set columns = [] %}
{% for id in ids %}{% set _ = columns.append("_i" ~ loop.index ~ " as " ~ id | name) %}{% endfor %}
{{ replicate_columns(respondent_rows("from " ~ weight.table), weight.state.chain, columns + [weight.state.weight ~ " as final_weight"]) }}
{% endmacro %}

{% macro respondent_rows(query) %}
select * from ({{ query }}) where _disposition = 'respondent'
{% endmacro %}
