{# A weight's units: the sampled rows, with their answers, their parent and their disposition. #}

{% from "engine/tables.sql" import numbered_rows, user_columns %}

{% macro stacked_samples(tables, column) %}
{% for name, table in tables.items() %}
select *, {{ name | literal }} as {{ column | name }} from ({{ user_columns(table) }})
{{ "union all by name" if not loop.last }}
{% endfor %}
{% endmacro %}

{# `codes` maps each code, as text, to its disposition. #}
{% macro disposition_of(expression=none, codes=none, answered=false) %}
{% set kinds = "enum('respondent', 'nonrespondent', 'ineligible', 'unknown', 'duplicate')" %}
{% if expression %}
case
{% for code, kind in codes.items() %}
    when {{ expression.sql }} {% if code is none %}is null{% else %}= {{ code | literal }}::{{ expression.column.type }}{% endif %} then '{{ kind }}'::{{ kinds }}
{% endfor %}
end
{% elif answered %}
if(_answered, 'respondent', 'nonrespondent')::{{ kinds }}
{% else %}
'respondent'::{{ kinds }}
{% endif %}
{% endmacro %}

{% macro is_unanswered() %}
_disposition = 'respondent' and not _answered
{% endmacro %}

{# A stored weight's units as they stood after one of its steps. Steps see imputed values in place
   of the reported ones (`filled`); analyses see what was reported. #}
{% macro stored_units(table, state, filled=false) %}
select input._row,
    {%+ for c in state.input.columns %}{{ "kept." ~ (c.name ~ "_filled") | name ~ " as " if filled and c.name in state.filled else "input." }}{{ c.name | name }}, {% endfor %}

    {%+ for c in state.added + state.classes %}kept.{{ c.name | name }}, {% endfor %}kept.{{ state.hidden | join(", kept.") }}
from ({{ numbered_rows(state.input) }}) as input
join {{ table }} as kept on input._row = kept._row
{% endmacro %}
