{# The roster: a weight's rows, and the sampled units that it has no row for, which have a negative
   _row. The design is formed on the roster, so nothing that happens after the draw removes a
   unit. #}

{# The rows that `where` leaves out, as absent units. #}
{% macro excluded_rows(relation, condition) %}
select * exclude (_e0) replace (-2 - _row as _row)
from (select *, {{ condition }} as _e0 from {{ relation }})
where not _e0
{% endmacro %}

{% macro renumbered_below(absent, rows) %}
select * replace (_row - {{ rows }} as _row) from ({{ absent }})
{% endmacro %}

{% macro is_present() %}
_row >= 0
{% endmacro %}

{# An absent unit counts if it has a place in the design, in a stratum that holds some row. #}
{% macro placed_roster(units, needed, strata) %}
select * from {{ units }}
where _row >= 0 or (true{% for column in needed %} and {{ column }} is not null{% endfor %})
qualify max(_row) over (partition by {{ strata | listed }} true) >= 0
{% endmacro %}

{# A row that `where` left out was never sampled if it has no base weight. #}
{% macro with_a_chance(units, chance) %}
select * from {{ units }} where _row >= 0 or isfinite({{ chance }}) and {{ chance }} > 0
{% endmacro %}

{# The number of absent units, and whether any unit had a chance below 1. #}
{% macro roster_facts(units, chance) %}
select count(*) filter (_row < 0), coalesce(min({{ chance or "1" }}) < 1 - 1e-6, false)
from {{ units }}
{% endmacro %}

{% macro design_places(units, columns) %}
select _row, {{ columns | join(", ") }} from {{ units }} where _row >= 0
{% endmacro %}

{% macro with_places(units, places, replaced) %}
select units.*{% if replaced %} exclude ({{ replaced | join(", ") }}){% endif %},
    places.* exclude (_row)
from {{ units }} as units
join {{ places }} as places on units._row = places._row
{% endmacro %}

{% macro first_level_names(units, name, absent_only) %}
select distinct 1 as stage, _g1 as "group", _u1 as unit, {{ name }} as name
from {{ units }}
where _u1 <> 0{% if absent_only %} and _row < 0{% endif %}
{% endmacro %}
