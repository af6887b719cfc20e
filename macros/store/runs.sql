{# Bookkeeping of runs and of the views that show them: see sql/migrations. #}

{% macro has_store() %}
select count(*) from duckdb_tables()
where database_name = current_database() and schema_name = 'meta' and table_name = 'format'
{% endmacro %}

{% macro format_version() %}
select max(version) from meta.format
{% endmacro %}

{# The product's digest, and the macros that hold the weights' queries. #}
{% macro record_macros(names) %}
delete from _store.installed;
insert into _store.installed select unnest({{ names | literal }})
{% endmacro %}

{% macro all_runs() %}
select run, started_at, finished_at, status,
    coalesce(run = (from _store.published), false) as published,
    tag, message, tool_version, duckdb_version, error, defaults
from _store.runs order by run
{% endmacro %}

{% macro update_run(run, changes) %}
update _store.runs set
    {% for column, value in changes.items() %}
    {{ column }} = {{ value | literal }}{{ "," if not loop.last }}
    {% endfor %}
where run = {{ run }}
{% endmacro %}

{% macro run_nodes(run) %}
select kind, name, step, node, reused, reason
from _store.run_nodes
where run = {{ run }}
order by position
{% endmacro %}

{% macro weights_of_runs() %}
select run, name, node from _store.run_nodes where kind = 'weight' order by run, position
{% endmacro %}

{# The rows of one `history` view for one run. #}
{% macro history_rows(view, run, order="all") %}
select * exclude (run) from history.{{ view }} where run = {{ run }} order by {{ order }}
{% endmacro %}

{% macro record_publication(run, time) %}
insert into _store.publications
select count(*) + 1, {{ run }}, {{ time | literal }} from _store.publications
{% endmacro %}

{# The views that surveydb made for a run; without one, the published views. #}
{% macro own_views(run) %}
select schema_name, view_name from _store.views
semi join (
    from duckdb_views()
    where database_name = current_database() and regexp_matches(sql, '_store"?[.]"?\w+_n[0-9]+')
) using (schema_name, view_name)
where run is not distinct from {{ run | literal }}
{% endmacro %}

{% macro forget_views(run) %}
delete from _store.views where run is not distinct from {{ run | literal }}
{% endmacro %}

{% macro objects_in_schema(schema) %}
select count(*) from (
    select database_name, schema_name from duckdb_tables()
    union all select database_name, schema_name from duckdb_views()
    union all select database_name, schema_name from duckdb_sequences()
    union all select database_name, schema_name from duckdb_functions() where not internal
)
where database_name = current_database() and schema_name = {{ schema | literal }}
{% endmacro %}

{# The digests of its inputs stay. #}
{% macro forget_run(run) %}
delete from _store.run_nodes
where run = {{ run }} and node not in (select node from _store.inputs);
update _store.runs set status = 'pruned' where run = {{ run }}
{% endmacro %}

{% macro first_run_with(node) %}
select min(run) from _store.run_nodes where node = {{ node }}
{% endmacro %}

{% macro input_paths() %}
select distinct path from _store.inputs where bytes is not null
{% endmacro %}
