{# What linearisation needs of the steps whose factors depend on the sample: see
   surveydb/analysis/linearisation.py. The terms of all those steps are numbered as one model.

   moments      _row, term, value: how the term's coefficient moves the log of a row's weight
   totals       stage, "group", unit, term, x: what a sampling unit adds to the term's equation
   responders   _row, stage, unit, value: a row's loading in a unit of a stage of nonresponse
   projection   term, source_term, value: it turns the scores' moments into the terms' slopes

   The stages of the design count from 1, and those of nonresponse are below 0. The units of stage
   0 are the sources of error in the controls. #}

{% from "analysis/linearise.sql" import totals_by_unit %}
{% from "chain/terms.sql" import with_terms %}

{% macro regression_weight(before, after, value) %}
coalesce({{ before }} / nullif({{ after }}, 0), 0) * {{ value }}
{% endmacro %}

{% macro net_of(weight, kept) %}
{% if kept %}({{ weight }} - {{ kept }}){% else %}{{ weight }}{% endif %}
{% endmacro %}

{# Each row once for each of its `entries`, which pair a term with a value.
   out: _row, the columns `keep`, term, value #}
{% macro row_entries(units, blocks, entries, keep) %}
select * from (
    select _row, {{ keep | listed }}
        unnest([{{ entries | map("first") | join(", ") }}])::integer as term,
        unnest([{{ entries | map("last") | join(", ") }}])::double as value
    from ({{ with_terms(units, blocks) | indent(8) }})
)
where term <> 0 and value <> 0
{% endmacro %}

{% macro responders_of(units, adjustment) %}
select _row, {{ adjustment.stage }} as stage, {{ adjustment.responder }}::bigint as unit,
    {{ adjustment.response }}::double as value
from {{ units }} where {{ adjustment.response }} > 0
{% endmacro %}

{# An ancestor's moments or responders, for the rows of a weight that descends from it. Over links,
   each parent counts by its part of the row's weight. #}
{% macro handed_down(query, keys, ancestor, units) %}
{% if ancestor.way == "part" %}
select _row + {{ ancestor.first_row }} as _row, {{ keys | listed }} value
from ({{ query | indent }})
{% elif ancestor.way == "parent" %}
select own._row, {{ keys | of("above") | listed }} above.value
from {{ units }} as own join ({{ query | indent }}) as above on own._parent = above._row
{% else %}
select own._row, {{ keys | of("above") | listed }}
    sum(above.value * links.part * parents.{{ ancestor.weight }} / own.{{ START_WEIGHT }}) as value
from {{ units }} as own
join {{ ancestor.links }} as links on own.{{ LINKED_ROW }} = links._shared
join {{ ancestor.table }} as parents on links._parent = parents._row
join ({{ query | indent }}) as above on links._parent = above._row
where own.{{ START_WEIGHT }} <> 0
group by all
{% endif %}
{% endmacro %}

{# Moments, without the rows whose weight a later limit holds. #}
{% macro free_rows(moments, units, free) %}
select * from ({{ moments | indent }})
where _row in (select _row from {{ units }} where {{ free }} <> 0)
{% endmacro %}

{# The rows that a step's controls are estimated from take their amounts out of its equations. #}
{% macro counted_entries(counted, units, offset, keep) %}
select _row, {{ keep | listed }} counted.term + {{ offset }} as term, -counted.amount as value
from {{ counted }} as counted
join (select _row, {{ keep | listed }} from {{ units }}) using (_row)
{% endmacro %}

{# How the coefficient of one term moves the equation of a later one. out: a, b, value #}
{% macro crossed_entries(moments, entries) %}
select earlier.term as a, later.term as b, sum(earlier.value * later.value) as value
from ({{ moments | indent }}) as earlier
join ({{ entries | indent }}) as later using (_row)
group by all
{% endmacro %}

{# The entries' totals by the units of a design. A stack has numbered its part's units anew. #}
{% macro design_totals(entries, design, first_group, first_unit) %}
{% set scores %}select {{ design.place | listed }} term as stat, value as z from ({{ entries }})
{% endset %}
select stage, "group"::bigint + {{ first_group }} as "group",
    unit::bigint + {{ first_unit }} as unit, stat as term, z as x
from (
    {{ totals_by_unit(scores, design) | indent }}
)
where "group" <> 0
{% endmacro %}

{% macro response_totals(responders, entries) %}
select stage, 1 as "group", unit, term, sum(responders.value * entries.value) as x
from ({{ responders | indent }}) as responders
join ({{ entries | indent }}) as entries using (_row)
group by stage, unit, term
{% endmacro %}

{% macro error_totals(errors, offset) %}
select 0 as stage, 1 as "group", source as unit, term + {{ offset }} as term, -move as x
from {{ errors }}
{% endmacro %}

{#: The totals by unit of the scores' residuals:
        z - x'B,    B = projection x the sum of moment x z
    A responding unit has the total of its rows' scores, each times its loading. #}
{% macro residual_totals(scores, design, linearisation) %}
with scores as materialized (
    {{ scores | indent }}
),
{% if linearisation.projection %}
moments as (
    select stat, term, sum(value * z) as moment
    from ({{ linearisation.moments | indent(8) }}) join scores using (_row)
    group by all
),
regression as (
    select stat, projection.term, sum(value * moment) as slope
    from {{ linearisation.projection }} as projection
    join moments on source_term = moments.term
    group by all
),
{% endif %}
shares as (
    ({{ totals_by_unit("from scores", design) | indent }})
    {% if linearisation.responders %}
    union all
    select stage, 1, unit, stat, value * z
    from ({{ linearisation.responders | indent(8) }}) join scores using (_row)
    {% endif %}
    {% if linearisation.projection %}
    union all
    select stage, "group", unit, stat, -x * slope
    from ({{ linearisation.totals | indent(8) }}) join regression using (term)
    {% endif %}
)
select stage, "group", unit, stat, sum(z) as z from shares group by all
{% endmacro %}
