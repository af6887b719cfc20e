{# What is stored of a weight, and the views that analysts query.

   Stored SQL, the layers' formulas included, must also work in DuckDB 1.4. That rules out if(),
   which DuckDB 2 stores as a call of a function that 1.4 lacks. #}

{% from "chain/units.sql" import stored_units %}

{% macro kept_columns(units) %}
select _row, {{ units.ids | map(attribute="name") | map("name") | as_numbered("_i") | listed }}
    {{ (units.added + units.classes) | map(attribute="name") | map("name") | listed }}
    {{ units.kept | listed }}
from {{ units.view }}
{% endmacro %}

{# The input under its published names, final_weight, and the driver's columns. #}
{% macro published_units(weight) %}
{% set units = weight.state.units %}
select
    {% for column, published in zip(units.input.columns + units.added, weight.names) %}
    {{ column.name | name }} as {{ published | name }},
    {% endfor %}
    {{ weight.state.weight }} as final_weight, _row, {{ units.hidden | listed }}
from (
    {{ stored_units(weight.table, weight.state) | indent }}
)
{% endmacro %}

{% macro respondent_rows(relation) %}
select * from {{ relation }} where _disposition = 'respondent'
{% endmacro %}

{% macro weights_view(weight) %}
select * exclude (_row, {{ weight.state.units.hidden | join(", ") }})
from ({{ published_units(weight) }})
where _disposition = 'respondent'
{% endmacro %}

{# `steps` maps each step's name to the column of the weight after it. #}
{% macro trace_view(weight, ids, steps) %}
select {{ published_ids(ids) }}, _disposition::varchar as disposition,
    {% for step, column in steps.items() %}
    {{ column }} as {{ step | name }},
    {% endfor %}
from {{ weight.table }}
{% endmacro %}

{# The first columns of the view of the replicates. #}
{% macro ids_and_weight(weight, ids) %}
{{ published_ids(ids) }}, {{ weight.state.weight }} as final_weight
{% endmacro %}

{% macro published_ids(ids) %}
{% for id in ids %}_i{{ loop.index }} as {{ id | name }}{{ ", " if not loop.last }}{% endfor %}
{% endmacro %}
