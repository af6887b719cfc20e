{# Filling the gaps in a weighting variable (NALS 3.2.1). #}

{% from "engine/random.sql" import uniform %}
{% from "engine/relations.sql" import equal_keys %}
{% from "engine/values.sql" import id_text %}

{#: A missing value comes from the first second source that has one, else from a donor drawn at
    random among the units of the same class. It stays missing if there is no donor. #}
{% macro imputed_values(units, ids, variable, substitutes, by, where, seed) %}
{% set class = numbered("k", by | length) %}
{% set purpose %}hot deck {{ variable.column.name }}{% endset %}
with known as materialized (
    select _row, {{ by | as_numbered("k") | listed }} {{ id_text(ids) }} as id,
        {{ variable.sql }} is not null as reported,
        coalesce({{ variable.sql }}
            {%- for other in substitutes %}, {{ other }}::{{ variable.column.type }}
            {%- endfor %}) as value
    from {{ units }}
    where {{ where }}
),
donors as (
    select {{ class | listed }} value,
        row_number() over (partition by {{ class | listed }} true order by id) as place
    from known where value is not null
),
pools as (
    select {{ class | listed }} count(*) as pool from donors group by all
),
drawn as (
    select known.*,
        1 + floor({{ uniform(seed, purpose, "id") | indent(8) }} * pool)::bigint as place
    from known
    left join pools on {{ equal_keys("known", "pools", class) }}
    where not reported
)
select _row, coalesce(drawn.value, donors.value) as value,
    if(drawn.value is null, 'imputed', 'substituted') as flag
from drawn
left join donors on {{ equal_keys("drawn", "donors", class + ["place"]) }}
{% endmacro %}

{# Later steps see the filled values under the variable's own name. `copy` and `flag` are published;
   `again` says that an earlier step has made them. #}
{% macro with_filled(units, filled, variable, copy, flag, again) %}
select units.*{% if again %} exclude ({{ copy | name }}, {{ flag | name }}){% endif +%}
    replace (coalesce(units.{{ variable | name }}, filled.value) as {{ variable | name }}),
    coalesce(units.{{ variable | name }}, filled.value) as {{ copy | name }},
    {% if again %}
    coalesce(filled.flag, units.{{ flag | name }})
    {% else %}
    coalesce(filled.flag, if(units.{{ variable | name }} is null, null, 'reported'))
    {% endif %}
        as {{ flag | name }}
from {{ units }} as units
left join {{ filled }} as filled on units._row = filled._row
{% endmacro %}

{% macro is_changed_by_cast(value, type) %}
{{ value }} is not null and (try_cast({{ value }} as {{ type }}) is null
    {% if "INT" in type %}
    or try_cast({{ value }} as {{ type }}) <> try_cast({{ value }} as double)
    {% endif %}
)
{% endmacro %}

{% macro fill_counts(filled) %}
select count(*) filter (flag = 'substituted'), count(*) filter (flag = 'imputed') from {{ filled }}
{% endmacro %}
