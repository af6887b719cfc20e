{# Filling the gaps in a weighting variable (NALS 3.2.1). #}

{% from "engine/checks.sql" import all_present %}
{% from "engine/random.sql" import uniform %}
{% from "engine/relations.sql" import equal_keys %}
{% from "engine/values.sql" import id_text %}

{#: A missing value comes from the first second source that has one, else from a donor drawn at
    random among the units of the same class that have all these variables. It stays missing if
    there is no donor. `variables` lists each with its second sources.

    out: _row, and value_1, flag_1, ... for the units that lack any; no flag if it was reported #}
{% macro imputed_values(units, ids, variables, by, where, seed) %}
{% set class, values = numbered("k", by | length), numbered("value_", variables | length) %}
{% set purpose %}hot deck {{ variables[0][0].column.name }}{% endset %}
with known as materialized (
    select _row, {{ by | as_numbered("k") | listed }} {{ id_text(ids) }} as id,
        {% for variable, substitutes in variables %}
        {{ variable.sql }} is not null as reported_{{ loop.index }},
        coalesce({{ variable.sql }}
            {%- for other in substitutes %}, {{ other }}::{{ variable.column.type }}
            {%- endfor %}) as value_{{ loop.index }},
        {% endfor %}
    from {{ units }}
    where {{ where }}
),
donors as (
    select {{ (class + values) | listed }}
        row_number() over (partition by {{ class | listed }} true order by id) as place
    from known where {{ all_present(values) }}
),
pools as (
    select {{ class | listed }} count(*) as pool from donors group by all
),
drawn as (
    select known.*,
        1 + floor({{ uniform(seed, purpose, "id") | indent(8) }} * pool)::bigint as place
    from known
    left join pools on {{ equal_keys("known", "pools", class) }}
    where not ({{ numbered("reported_", variables | length) | join(" and ") }})
)
select _row,
    {% for value in values %}
    coalesce(drawn.{{ value }}, donors.{{ value }}) as {{ value }},
    case
        when drawn.{{ value }} is null then 'imputed'
        when not reported_{{ loop.index }} then 'substituted'
    end as flag_{{ loop.index }},
    {% endfor %}
from drawn
left join donors on {{ equal_keys("drawn", "donors", class + ["place"]) }}
{% endmacro %}

{% macro values_of_variable(imputed, place) %}
select _row, value_{{ place }} as value, flag_{{ place }} as flag
from {{ imputed }}
where flag_{{ place }} is not null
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

{# For the postcondition: 1 for a unit that lacks a value or its flag, or whose published copy is
   not what later steps see. #}
{% macro filled_misfit(variables, where) %}
coalesce({{ where }} and (false
    {% for variable, copy, flag in variables %}
    or {{ variable | name }} is null or {{ flag | name }} is null
    or {{ variable | name }} is distinct from {{ copy | name }}
    {% endfor %}
), false)::double
{% endmacro %}
