{# Reading runs back. #}

{# The stages of a run in their order, each with its node and, for a step, its sentence. #}
{% macro run_stages(run) %}
select stage.kind, stage.name, stage.step, stage.node, step.description
from _store.run_nodes as stage
left join history.steps as step
    on stage.kind = 'step' and step.kind not in ('parent', 'final')
    and (step.run, step.weight, step.step) = (stage.run, stage.name, stage.step)
where stage.run = {{ run }}
order by stage.position
{% endmacro %}

{# The version of surveydb that built a node. Later runs may have kept it. #}
{% macro node_version(node) %}
select arg_min(tool_version, run)
from _store.run_nodes join _store.runs using (run)
where node = {{ node }}
{% endmacro %}

{% macro step_summary(run) %}
select run, weight, step, units, sum, min, max, cv, deff
from history.steps
join (
    select run, name as weight, position as built from _store.run_nodes where kind = 'weight'
) using (run, weight)
where run = {{ run }} and units is not null
order by built, position
{% endmacro %}
