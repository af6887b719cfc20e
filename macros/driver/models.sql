{# A project's model, after a definition of each of its references. #}
{% macro bound_model(references, query) %}
{% for reference, relation in references.items() %}
{{ "with " if loop.first }}{{ reference | name }} as not materialized ({{ relation }}){{ "," if not loop.last }}
{% endfor %}
select * from (
{{ query }}
)
{% endmacro %}
