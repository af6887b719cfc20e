{% from "engine/old.sql" import cast_of, numbered_columns %}
{% from "engine/random.sql" import uniform %}
{% from "engine/values.sql" import id_text %}

{# Fill a variable (NALS 3.2.1): from the first second source that has a value, else from a donor
   drawn at random among the units of the same class that have one.

   out: _row, value, flag, for the rows in `where` that had no value; value is null without a donor #}
{% macro imputed_values(units, ids, variable, substitutes, by, where, seed) %}
{% set class = numbered_columns("k", by | length) %}
with known as materialized (
    select _row, {{ by | as_numbered("k") | listed }} {{ id_text(ids) }} as id, {{ variable.sql }} is not null as reported,
        coalesce({{ variable.sql }}{% for s in substitutes %}, {{ s }}::{{ variable.column.type }}{% endfor %}) as value
    from {{ units }}
    where {{ where }}
),
donors as (
    select {{ class }} value, row_number() over (partition by {{ class }} true order by id) as place
    from known where value is not null
),
pools as (
    select {{ class }} count(*) as pool from donors group by all
),
drawn as (
    select known.*, 1 + floor({{ uniform(seed, "hot deck " ~ variable.column.name, "id") }} * pool)::bigint as place
    from known
    left join pools on {% for k in by %}known.k{{ loop.index }} = pools.k{{ loop.index }} and {% endfor %}true
    where not reported
)
select _row, coalesce(drawn.value, donors.value) as value, if(drawn.value is null, 'imputed', 'substituted') as flag
from drawn
left join donors on {% for k in by %}drawn.k{{ loop.index }} = donors.k{{ loop.index }} and {% endfor %}drawn.place = donors.place
{% endmacro %}

{% macro with_filled(units, filled, variable, again) %}
{% set value = "coalesce(units." ~ variable | name ~ ", filled.value)" %}
{% set flag = (variable ~ "_flag") | name %}
select units.*{{ " exclude (" ~ (variable ~ "_filled") | name ~ ", " ~ flag ~ ")" if again }} replace ({{ value }} as {{ variable | name }}),
    {{ value }} as {{ (variable ~ "_filled") | name }},
    coalesce(filled.flag, {{ "units." ~ flag if again else "if(units." ~ variable | name ~ " is null, null, 'reported')" }}) as {{ flag }}
from {{ units }} as units
left join {{ filled }} as filled on units._row = filled._row
{% endmacro %}

{% macro changed_by_cast(value, type) %}
{{ value }} is not null and ({{ cast_of(value, type) }} is null{% if "INT" in type %} or {{ cast_of(value, type) }} <> {{ cast_of(value, "double") }}{% endif %})
{% endmacro %}

{% macro fill_counts(filled) %}
select count(*) filter (flag = 'substituted'), count(*) filter (flag = 'imputed') from {{ filled }}
{% endmacro %}
