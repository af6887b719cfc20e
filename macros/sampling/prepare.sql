{# Preparing frames. #}

{% from "engine/checks.sql" import all_present %}
{% from "engine/relations.sql" import constants %}
{% from "engine/values.sql" import as_text %}

{# Keep the first listing of each key (EFAS). A row whose key is missing matches no other. #}
{% macro first_listings(relation, key, order, columns, count) %}
select {{ columns | map("name") | join(", ") }}, if({{ all_present(key) }}, count(*) over listing, 1) as {{ count | name }}
from {{ relation }}
window listing as (partition by {{ key | join(", ") }} order by {{ order | join(", ") }}, _row rows between unbounded preceding and unbounded following)
qualify row_number() over listing = 1 or not ({{ all_present(key) }})
order by _row
{% endmacro %}

{% macro segment_count(size, spec) %}
if({{ size }} > {{ spec.max_size | literal }}, greatest(round({{ size }} / {{ spec.target_size | literal }}), ceil({{ size }} / {{ spec.max_size | literal }}), 2), 1)::bigint
{% endmacro %}

{# One row for each segment of an area (FtF 7). Whole sizes stay whole and add up. #}
{% macro area_segments(relation, size, spec, columns, names) %}
{% set whole = "INT" in size.column.type %}
select {% for c in columns %}{% if c == size.column.name %}{% if whole %}({{ c | name }} * _e2 // _e1 - {{ c | name }} * (_e2 - 1) // _e1){% else %}{{ c | name }} / _e1{% endif %} as {% endif %}{{ c | name }}, {% endfor %}

    _e2 as {{ names[0] | name }}, _e1 as {{ names[1] | name }}
from (select *, unnest(range(1, _e1 + 1)) as _e2 from (select *, {{ segment_count(size.sql, spec) }} as _e1 from {{ relation }}))
order by _row, _e2
{% endmacro %}

{# Each listed household's segment: consecutive runs of the walking order. #}
{% macro listing_segments(relation, area, order, spec, columns, names) %}
select {{ columns | map("name") | join(", ") }}, (_e2 * _e1 + _e3 - 1) // _e3 as {{ names[0] | name }}, _e1 as {{ names[1] | name }}
from (
    select *, count(*) over (partition by {{ area | join(", ") }}) as _e3, {{ segment_count("_e3", spec) }} as _e1,
        row_number() over (partition by {{ area | join(", ") }} order by {{ order | join(", ") }}, _row) as _e2
    from {{ relation }}
)
order by _row
{% endmacro %}

{% macro listed_areas(relation, id, size, within, order) %}
select _row, {{ as_text(id.sql, id.column) }}, {{ size }}, dense_rank() over (order by {{ (within + ["true"]) | join(", ") }})
from {{ relation }}
order by {{ (within + order + [id.sql]) | join(", ") }}
{% endmacro %}

{% macro neighbour_pairs(table) %}
select {% for c in table.columns[:2] %}{{ as_text(c.stored_as | name, c) }}{{ ", " if not loop.last }}{% endfor %} from {{ table.name }}
{% endmacro %}

{# `members` lists (_row, the _row of its PSU's largest area). A PSU is named after that area, and
   takes from it the columns that are not added up. #}
{% macro merged_areas(relation, members, id, summed, columns, names, by_psu) %}
with areas as (
    select * from {{ relation }} join ({{ constants({"_row": "bigint", "_parent": "bigint"}, members) }}) using (_row)
)
{% if by_psu %}
select {% for c in columns %}{% if c in summed %}sum({{ c | name }})::{{ summed[c] }}{% else %}any_value({{ c | name }}) filter (_row = _parent){% endif %} as {{ c | name }}, {% endfor %}

    any_value({{ id }}) filter (_row = _parent) as {{ names[0] | name }}, count(*) as {{ names[1] | name }}
from areas group by _parent order by _parent
{% else %}
select {{ columns | map("name") | join(", ") }},
    any_value({{ id }}) filter (_row = _parent) over psu as {{ names[0] | name }}, count(*) over psu as {{ names[1] | name }}
from areas window psu as (partition by _parent) order by _row
{% endif %}
{% endmacro %}
