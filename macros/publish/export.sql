{# What an export holds. #}

{# Respondents, and one weightless row for each sampling unit that has none: other tools know a
   design only from its rows. #}
{% macro exported_units(units, design, placeholders) %}
{% set last = "_u" ~ design.groups | length %}
select * from (
    select * from {{ units }} where _disposition = 'respondent'
    {% if placeholders %}
    union all
    select * replace (0e0 as final_weight) from {{ units }}
    where _row in (select min(_row) from {{ units }} where _u1 <> 0 group by {{ last }} having not bool_or(_disposition = 'respondent'))
    {% endif %}
)
{% endmacro %}

{% macro empty_units(units, design) %}
select count(*) from (
    select 1 from {{ units }} where _u1 <> 0 group by _u{{ design.groups | length }} having not bool_or(_disposition = 'respondent')
)
{% endmacro %}

{# A certainty unit that could not be split is put in stratum 0, which is fully sampled. #}
{% macro with_design_columns(units, design) %}
select source.*
{% for _ in design.groups %}
    {% set s = loop.index %},
    if(_u1 = 0, 0, _g{{ s }})::bigint as _e{{ s }}_1, if(_u1 = 0, -1 - _row, _u{{ s }})::bigint as _e{{ s }}_2,
    if(_u1 = 0 or stage_{{ s }}.coefficient = 0 and stage_{{ s }}.single, {{ "1" if design.single_psu != "average" else "stage_" ~ s ~ ".fraction" }}, stage_{{ s }}.fraction)::double as _e{{ s }}_3
{% endfor %}
from ({{ units }}) as source
{% for table in design.groups %}
join {{ table }} as stage_{{ loop.index }} on source._g{{ loop.index }} = stage_{{ loop.index }}."group"
{% endfor %}
{% endmacro %}

{% macro chosen_columns(query, columns) %}
select {{ columns | join(", ") }} from ({{ query }}) as units
{% endmacro %}

{% macro aliased(expression, alias) %}
{{ expression }} as {{ alias | name }}
{% endmacro %}

{# A spreadsheet runs text that starts with one of these marks. A leading apostrophe stops that. #}
{% macro spreadsheet_safe(query, columns) %}
select {% for column, wanted, is_text in columns %}{% if is_text %}regexp_replace({{ column | name }}::varchar, '^([=+\-@\t\r])', '''\1'){% else %}{{ column | name }}{% endif %} as {{ wanted | name }}{{ ", " if not loop.last }}{% endfor %}

from ({{ query }})
{% endmacro %}

{% macro copy_to(query, path, format) %}
copy ({{ query }}) to {{ path | literal }} (format {{ format }}, use_tmp_file false{{ ", header, compression " ~ ("gzip" if path.endswith(".gz") else "none") if format == "csv" }})
{% endmacro %}

{% macro input_paths() %}
select distinct path from _store.inputs where bytes is not null
{% endmacro %}

{% macro row_numbered(relation, column) %}
select row_number() over () as {{ column | name }}, * from {{ relation }}
{% endmacro %}

{% macro raked_rows(view, column) %}
select * exclude ({{ column | name }}) from {{ view }} order by {{ column | name }}
{% endmacro %}
