{# What is stored of a weight, and the views that analysts query.

   Stored SQL, the layers' formulas included, must also work in DuckDB 1.4. That rules out if(),
   which DuckDB 2 stores as a call of a function that 1.4 lacks. #}

{% macro kept_columns(units, state) %}
select _row, {% for id in state.ids %}{{ id.name | name }} as _i{{ loop.index }}, {% endfor %}{% for c in state.added + state.classes %}{{ c.name | name }}, {% endfor %}{{ state.hidden | join(", ") }}
from {{ units }}
{% endmacro %}

{# The input under its published names, final_weight, and the driver's columns. #}
{% macro published_units(weight) %}
select {% for c in weight.state.input.columns + weight.state.added %}{{ c.name | name }} as {{ weight.names[loop.index0] | name }}, {% endfor %}

    {{ weight.state.weight }} as final_weight, _row, {{ weight.state.hidden | join(", ") }}
from (
    {{ sql.stored_units(weight.table, weight.state) | indent }}
)
{% endmacro %}

{% macro weights_view(weight) %}
select * exclude (_row, {{ weight.state.hidden | join(", ") }})
from ({{ sql.published_units(weight) }})
where _disposition = 'respondent'
{% endmacro %}

{% macro trace_view(weight, ids, steps) %}
select {% for id in ids %}_i{{ loop.index }} as {{ id | name }}, {% endfor %}_disposition::varchar as disposition
    {%- for step, column in steps.items() %}, {{ column }} as {{ step | name }}{% endfor %}

from {{ weight.table }}
{% endmacro %}

{# One column for each replicate. Every small table is turned on its side first, so a query that
   names a few replicates computes only those. `columns` are expressions over `units` to put first. #}
{% macro replicate_columns(relation, chain, columns) %}
{% set replicates = chain.replicates %}
{% set numbers = range(1, chain.width) %}
{% set lookups = chain.layers | map(attribute="lookups") | sum(start=[]) %}
with units as ({{ relation }})
{%- for lookup in lookups %},
lookup_{{ loop.index }} as materialized (
    select cell{% for value in lookup.values %}{% for r in numbers %}, {{ value }}[{{ r }}] as {{ value }}_{{ r }}{% endfor %}{% endfor %}

    from (
        select cell{% for value in lookup.values %}, list({{ value }} order by replicate) as {{ value }}{% endfor %}

        from {{ lookup.table }} where replicate > 0 group by cell
    )
)
{%- endfor %}

select {{ columns | join(", ") }}
{%- for r in numbers %},
    {% if replicates.kind == "supplied" %}
    {% set weight = namespace(sql="_r" ~ r, share="coalesce(_r" ~ r ~ " / nullif(_r0, 0), 1)", lookup=0) %}
    {% else %}
    {% set weight = namespace(sql="unit.share_" ~ r, share="unit.share_" ~ r, lookup=0) %}
    {% endif %}
    {% for layer in chain.layers %}
    {% set values = [] %}
    {% for lookup in layer.lookups %}
    {% set weight.lookup = weight.lookup + 1 %}
    {% for value in lookup.values %}{% set _ = values.append("lookup_" ~ weight.lookup ~ "." ~ value ~ "_" ~ r) %}{% endfor %}
    {% endfor %}
    {% set weight.sql = "(" ~ layer.apply(weight.sql, weight.share, values) ~ ")" %}
    {% if layer.kind == "share" %}{% set weight.share = "(" ~ weight.share ~ " * " ~ values[0] ~ ")" %}{% endif %}
    {% endfor %}
    {{ weight.sql }} as rep_{{ r }}
{%- endfor %}

from units
{% if replicates.kind in ("jackknife", "dense") %}
join (
    select unit{% for r in numbers %}, {% if replicates.kind == "dense" %}factors[{{ r + 1 }}]{% else %}{{ sql.jackknife_factor("unit", r, replicates.count, replicates.paired) }}{% endif %} as share_{{ r }}{% endfor %}

    from {{ replicates.table }} as unit
) as unit on units._unit = unit.unit
{% endif %}
{% for lookup in lookups if replicates.count %}
join lookup_{{ loop.index }} on {{ "units." ~ lookup.key if lookup.key else "0" }} = lookup_{{ loop.index }}.cell
{% endfor %}
{% endmacro %}

{% macro replicates_view(weight, ids) %}
{% set columns = [] %}
{% for id in ids %}{% set _ = columns.append("_i" ~ loop.index ~ " as " ~ id | name) %}{% endfor %}
{{ sql.replicate_columns(sql.respondents("from " ~ weight.table), weight.state.chain, columns + [weight.state.weight ~ " as final_weight"]) }}
{% endmacro %}

{% macro respondents(query) %}
select * from ({{ query }}) where _disposition = 'respondent'
{% endmacro %}

{# What the stored macros read: see sql/macros/estimates.sql. #}
{% macro analysis_view(weight, blocks, entries) %}
select *, {{ sql.stage_list(weight.state.design) }} as _stages,
    [{% for _ in weight.state.design.groups %}{{ weight.state.design.loading(loop.index) }}{{ ", " if not loop.last }}{% endfor %}]::double[] as _loadings,
    {{ sql.term_list(entries) }} as _terms
from ({{ sql.with_terms("(" ~ sql.published_units(weight) ~ ")", blocks) }})
{% endmacro %}

{% macro spread_view(weight) %}
{% set respondents = "(" ~ sql.respondents(sql.published_units(weight)) ~ ")" %}
{% if weight.state.chain.replicates.count %}
{{ sql.spread(respondents, weight.state.chain) }}
{% else %}
select *, 0 as _replicate, final_weight as _weight from {{ respondents }}
{% endif %}
{% endmacro %}

{% macro stored_groups(design) %}
{% for table in design.groups %}
select {{ loop.index }} as stage, "group", coefficient, size, centred, fraction from {{ table }}
{{ "union all" if not loop.last }}
{% endfor %}
{% endmacro %}

{# Count, sum, range and relvariance of each step's weights, over the units that have any. #}
{% macro step_statistics(table, steps) %}
{% for w, respondents_only in steps %}
select {{ loop.index0 }} as step, count(*), sum({{ w }}), min({{ w }}), max({{ w }}), round(count(*) * sum({{ w }} * {{ w }}) / sum({{ w }}) ** 2 - 1, 12)
from {{ table }} where {{ w }} <> 0{{ " and _disposition = 'respondent'" if respondents_only }}
{{ "union all" if not loop.last }}
{% endfor %}
{% endmacro %}

{# Units, their weight, those that lost it, those whose weight is no number, and the weight that no
   respondent stands in for, on the last scale that all units had in common. #}
{% macro weight_by_disposition(table, state, start) %}
select _disposition::varchar, count(*), sum({{ state.weight }}), count(*) filter ({{ state.weight }} = 0 and {{ start }} <> 0),
    count(*) filter (isfinite({{ state.weight }}) is not true),
    coalesce(sum({{ state.unscaled or state.weight }}) filter ({{ state.weight }} <> 0 and {{ state.standing or 0 }} <> 1), 0)
from {{ table }} group by _disposition
{% endmacro %}
