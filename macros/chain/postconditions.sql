{# What a step promised, measured on the weights as the public views give them: the full sample's
   from the columns of `trace`, and a replicate's from the formula of `replicates`. #}

{% from "chain/limits.sql" import limit_for %}
{% from "chain/spread.sql" import joins_by_cell, weight_of %}
{% from "chain/terms.sql" import with_terms %}
{% from "design/factors.sql" import factor_columns %}
{% from "engine/relations.sql" import constants %}

{# Each unit in the full sample and in the replicates `numbers`. `first` is the count of the layers
   before the step, and `own` that of those before its own formula.
   out: its columns, _replicate, _share, ENTERING, BEFORE and _weight #}
{% macro checked_weights(units, chain, numbers, first, own, before, after) %}
{% set last = chain.layers | length %}
with units as (select * from {{ units }})
{%- for lookup in chain.lookups if numbers %},
lookup_{{ loop.index }} as (
    select cell,
        {% for value in lookup.values %}
        {% for r in numbers %}
        any_value({{ value }}) filter (replicate = {{ r }}) as {{ value }}_{{ r }},
        {% endfor %}
        {% endfor %}
    from {{ lookup.table }} where replicate in {{ numbers | literal }} group by cell
)
{%- endfor +%}
select units.*, _replicate,
    {% for column, layers in ((ENTERING, first), (BEFORE, own), ("_weight", last)) %}
    case _replicate when 0 then {{ after if loop.last else before }}::double
        {% for r in numbers %}
        when {{ r }} then {{ weight_of(chain, layers, r) | indent(8) }}
        {% endfor %}
    end as {{ column }},
    {% endfor %}
    case _replicate when 0 then 1e0
        {% for r in numbers %}
        when {{ r }} then {{ weight_of(chain, last, r, true) | indent(8) }}
        {% endfor %}
    end as _share
from units
{% if numbers %}
{% if chain.replicates.made %}
join ({{ factor_columns(chain.replicates, numbers) | indent }}) as unit on units._unit = unit.unit
{% endif %}
{{ joins_by_cell(chain) }}
{% endif %}
cross join (values (0){% for r in numbers %}, ({{ r }}){% endfor %}) as checked(_replicate)
{% endmacro %}

{# One pass over those rows. `of_rows` are misfits of a single row. Each of the `sums` is added up
   by the cells of `keys`, with its absolute value, and gives `of_totals` their terms' totals.
   out: condition, replicate, misfit, term, total. Condition 0 is that there are so many `rows`. #}
{% macro measured_conditions(weights, rows, keys, of_rows, sums, of_totals) %}
with misfits as (
    select _replicate, {{ keys | listed }} {{ of_rows | as_numbered("_e") | listed }}
        {{ sums | as_numbered("_h") | listed }}
    from (
        {{ weights | indent(8) }}
    )
),
cells as materialized (
    select _replicate, {{ keys | listed }} count(*) as units,
        {% for misfit in numbered("_e", of_rows | length) %}
        max(coalesce({{ misfit }}, 'nan'::double)) as {{ misfit }},
        {% endfor %}
        {% for value in numbered("_h", sums | length) %}
        sum({{ value }}) as {{ value }}, sum(abs({{ value }})) as {{ value }}_0,
        {% endfor %}
    from misfits
    group by all
)
select unnest(range({{ of_rows | length + 1 }})) as condition, _replicate as replicate,
    unnest([abs(sum(units) - {{ rows }}) / {{ rows }}
        {%- for misfit in numbered("_e", of_rows | length) %}, max({{ misfit }}){% endfor %}])
        as misfit,
    null::integer as term, null::double as total
from cells
group by _replicate
{% for condition, entries in of_totals %}
union all
select {{ of_rows | length + loop.index }}, * from (
    {{ measured_totals("cells", condition, entries) | indent }}
)
{% endfor %}
{% endmacro %}

{# Each entry is a term, the number of the sum that it has, and that of the sum that it should have,
   if the condition names no targets. A miss is relative to the target, or where that is near 0 to
   the total of the absolute values. #}
{% macro measured_totals(cells, condition, entries) %}
{% set terms = condition.terms %}
with sums as (
    select _replicate as replicate, term, sum(total) as total, sum(size) as size, sum(kept) as kept
    from (
        select _replicate, unnest([{{ entries | map(attribute=0) | join(", ") }}]) as term,
            unnest([{% for entry in entries %}_h{{ entry[1] }}, {% endfor %}]) as total,
            unnest([{% for entry in entries %}_h{{ entry[1] }}_0, {% endfor %}]) as size,
            unnest([{% for entry in entries %}_h{{ entry[2] }}, {% endfor %}]) as kept
        from ({{ with_terms(cells, terms.blocks) | indent(12) }})
    )
    where term <> 0
    group by all
),
counted as (
    {% if terms.blends %}
    select replicate, "into" + 1 as term, sum(share * total) as reached
    from sums join ({{ constants({"from": "integer", "into": "integer", "share": "double"},
        terms.blending) | indent(8) }}) on term = "from" + 1
    group by all
    {% else %}
    select replicate, term, total as reached from sums
    {% endif %}
),
targets as (
    {% if condition.targets %}
    select term, replicate, target, max(abs(target)) over (partition by term) as largest
    from {{ condition.targets }}
    qualify replicate in (select _replicate from {{ cells }})
    {% else %}
    select term, replicate, kept as target, 0 as largest from sums
    {% endif %}
)
select replicate,
    {{ relative_gap("coalesce(reached, 0)", "target",
        "greatest(abs(target), size, largest / 100, max(size) over (partition by term) / 100)") }},
    term, coalesce(total, 0)
from targets
left join sums using (term, replicate)
left join counted using (term, replicate)
{% endmacro %}

{# out: condition, replicate, its largest misfit #}
{% macro worst_misfits(measured) %}
select condition, replicate, max(coalesce(misfit, 'nan'::double))
from {{ measured }}
group by all order by all
{% endmacro %}

{# The step's classes get the totals that were measured. #}
{% macro record_reached(node, measured, condition) %}
update _store.classes as classes
set after = total, factor = coalesce(factor, total / nullif(before, 0))
from {{ measured }} as measured
where node = {{ node }} and condition = {{ condition }} and replicate = 0 and class = term
{% endmacro %}

{# The misfits of single rows. A missing number is a misfit, unless both are missing. #}

{% macro relative_gap(found, expected, scale=none) %}
case when {{ found }} is not distinct from {{ expected }} then 0
    else abs({{ found }} - ({{ expected }}))
        {% if scale %}
        / {{ scale }}
        {% else %}
        / greatest(abs({{ found }}), abs({{ expected }}))
        {% endif %}
end
{% endmacro %}

{% macro multiplied_misfit(multiplier, among="true") %}
{% set expected %}({{ BEFORE }} * ({{ multiplier }})){% endset %}
case when {{ among }} then {{ relative_gap("_weight", expected) }} else 0 end
{% endmacro %}

{% macro outside_misfit(scope) %}
case when {{ scope }} = 0 then {{ relative_gap("_weight", BEFORE) }} else 0 end
{% endmacro %}

{# How far a number lies beyond two ends, relative to its size. #}
{% macro beyond(value, low, high) %}
coalesce(greatest({{ low }} - {{ value }}, {{ value }} - {{ high }}, 0), 0)
    / greatest(abs({{ value }}), 1e-300)
{% endmacro %}

{# A unit that a replicate has dropped stays at 0. #}
{% macro limits_misfit(scope, limits) %}
{% set low = limit_for(limits, "low", "_share") if limits.low is not none else "null" %}
{% set high = limit_for(limits, "high", "_share") if limits.high is not none else "null" %}
case when {{ scope }} = 0 then 0
    when {{ BEFORE }} = 0 then abs(sign(_weight))
    else {{ beyond("_weight", low, high) }}
end
{% endmacro %}

{% macro is_at_limit(limits, share, weight="_weight") %}
(false
{%- for end in ("low", "high") if limits[end] is not none +%}
    or abs({{ weight }} - {{ limit_for(limits, end, share) }}) <= 1e-12 * abs({{ weight }})
{%- endfor %})
{% endmacro %}

{# 0 for a row that a limit holds in the full sample, and otherwise 1. #}
{% macro is_free(key, limits, weight) %}
({{ key }} = 0 or not {{ is_at_limit(limits, "1", weight) }})::double
{% endmacro %}

{# Limits on the weight win over bounds on the factor. #}
{% macro bounds_misfit(scope, bounds, limits) %}
{% set factor %}(_weight / {{ BEFORE }}){% endset %}
case when {{ scope }} = 0 or {{ BEFORE }} = 0 then 0
    {% if limits %}
    when {{ is_at_limit(limits, "_share") }} then 0
    {% endif %}
    else greatest({{ bounds[0] | literal }} - {{ factor }},
        {{ factor }} - {{ bounds[1] | literal }}, 0)
end
{% endmacro %}

{% macro unequal_misfit(scope, keys) %}
{% set group %}over (partition by _replicate, {{ scope }} = 0, {{ keys | join(", ") }}){% endset %}
{% set least %}min(_weight) {{ group }}{% endset %}
case when {{ scope }} = 0 then 0 else {{ relative_gap("_weight", least) }} end
{% endmacro %}

{# A model's fitted probability from its coefficients, which are listed by replicate. `entries`
   pairs each of a row's terms with its value. #}
{% macro fitted_probability(entries, coefficients) %}
1 / (1 + exp(least(50, -case _replicate
    {% for replicate, own in coefficients.items() %}
    when {{ replicate }} then 0
        {% for term, value in entries %}
        + ({{ ([0.0] + own) | literal }})[{{ term }} + 1] * {{ value }}
        {% endfor %}
    {% endfor %}
end)))
{% endmacro %}

{# Each unit with the factor that a query of (cell, replicate, factor) gives it, as PROBE. #}
{% macro with_cell_factors(weights, key, factors, numbers) %}
select weights.*, factors.factor as {{ PROBE }}
from (
    {{ weights | indent }}
) as weights
left join (
    select * from ({{ factors | indent(8) }}) where replicate in {{ numbers | literal }}
) as factors on weights.{{ key }} = factors.cell and weights._replicate = factors.replicate
{% endmacro %}
