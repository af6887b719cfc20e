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
