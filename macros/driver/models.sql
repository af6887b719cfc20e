{# A project's own SQL. #}

{#: A project's model, after a definition of each of its references. #}
{% macro bound_model(references, query) %}
{% for reference, relation in references.items() %}
{{ "with" if loop.first else "," }} {{ reference | name }} as not materialized ({{ relation }})
{% endfor %}
select * from (
{{ query }}
)
{% endmacro %}
