{# Estimates that are functions of weighted totals. An item gives each row the values a, b and c,
   and A, B and C are their totals in a domain:

       total   A
       ratio   A / B        a mean or proportion is the ratio with b = 1
       sd      sqrt(n / (n - 1) x (A / B - (C / B)^2)),  with c = y - mean and a = c^2

   An item has a `numerator`, and may have a `denominator` and a `centre`. A row with a missing
   value has a = b = c = 0. #}

{% from "analysis/rows.sql" import has_domain, same_domain %}

{% macro has_value(item) %}
{{ item.numerator }} is not null
{%- if item.denominator %} and {{ item.denominator }} is not null{% endif %}
{% endmacro %}

{% macro value_or_zero(item, value) %}
if({{ has_value(item) }}, {{ value }}, 0e0)
{% endmacro %}

{% macro a_of(item) %}
{% if item.centre %}{{ c_of(item) }} ** 2{% else %}{{ value_or_zero(item, item.numerator) }}
{% endif %}
{% endmacro %}

{% macro b_of(item) %}
{{ value_or_zero(item, item.denominator or "1e0") }}
{% endmacro %}

{% macro c_of(item) %}
{% set deviation %}{{ item.numerator }} - {{ item.centre }}{% endset %}
{{ value_or_zero(item, deviation) }}
{% endmacro %}

{% macro statistic_formula(statistic, a, b, c, n) %}
{% if statistic == "total" %}
{{ a }}
{% elif statistic == "ratio" %}
{{ a }} / nullif({{ b }}, 0)
{% else %}
{{ standard_deviation(a, b, c, n) }}
{% endif %}
{% endmacro %}

{# Rounding must not take the variance below 0, and without weight it is missing. #}
{% macro standard_deviation(a, b, c, n) %}
sqrt(greatest({{ a }} / nullif({{ b }}, 0) - ({{ c }} / nullif({{ b }}, 0)) ** 2,
    0 * {{ b }} / nullif({{ b }}, 0)) * {{ n }} / nullif({{ n }} - 1, 0))
{% endmacro %}

{# The variance that a simple random sample with replacement would have, from the weighted squares
   of a - (A / B) b. #}
{% macro simple_variance(statistic, squares) %}
{% if statistic == "sd" %}
null::double
{% else %}
{{ squares }} * weighted_n / nullif(n - 1, 0){% if statistic == "ratio" %} / b ** 2{% endif %}
{% endif %}
{% endmacro %}

{#: The estimates from the full sample: a row for each domain and item, numbered as `stat`. #}
{% macro full_sample_statistics(rows, domains, items, statistic) %}
{% set d = numbered("d", domains) %}
with sums as (
    select {{ d | listed }} unnest(range(1, {{ items | length + 1 }})) as item, unnest([
        {% for item in items %}
        {{ item_sums(item) | indent(8) }},
        {% endfor %}
    ], recursive := true)
    from {{ rows }}
    {% if domains %}
    group by {{ d | listed }}
    {% endif %}
)
select row_number() over (order by {{ d | listed }} item)::integer as stat, *,
    {{ statistic_formula(statistic, "a", "b", "c", "n") | indent }} as estimate,
    aa - 2 * a / b * ab + (a / b) ** 2 * bb as squares,
    {{ simple_variance(statistic, "greatest(squares, 0)") }} as simple
from sums
where n > 0 and {{ has_domain(domains) }}
{% endmacro %}

{% macro item_sums(item) %}
{% set a, b = a_of(item), b_of(item) %}
{% set used %}filter ({{ has_value(item) }} and w <> 0){% endset %}
{'n': count(*) {{ used }}, 'weighted_n': sum(w) {{ used }},
    'unanswered': 1 - sum(w) {{ used }} / sum(w),
    'a': sum(w * {{ a }}), 'b': sum(w * {{ b }}),
    'c': {% if item.centre %}sum(w * {{ c_of(item) }}){% else %}0{% endif %},
    'aa': sum(w * ({{ a }}) ** 2),
    'ab': sum(w * {{ a }} * {{ b }}),
    'bb': sum(w * {{ b }} ** 2),
    'constant': min({{ a }} / {{ b }}) {{ used }}
        = max({{ a }} / {{ b }}) {{ used }},
    'first_psu': min(_u1) {{ used }}, 'last_psu': max(_u1) {{ used }},
    'stratum': min(_g1) {{ used }}}
{% endmacro %}

{# Far from 0, those squares cancel and leave rounding. #}
{% macro is_cancelled() %}
squares < 1e-7 * aa and not constant and simple is not null
{% endmacro %}

{# They are then taken about the estimate. #}
{% macro recentred_statistics(rows, statistics, domains, items, statistic) %}
select statistics.* replace (coalesce({{ simple_variance(statistic, "exact") }}, simple) as simple)
from {{ statistics }} as statistics
left join (
    select stat, sum(w * (source.a - cancelled.a / cancelled.b * source.b) ** 2) as exact
    from ({{ item_rows(rows, domains, items, []) | indent }}) as source
    join (select * from {{ statistics }} where {{ is_cancelled() }}) as cancelled
        on source.item = cancelled.item and {{ same_domain("source", "cancelled", domains) }}
    group by stat
) using (stat)
{% endmacro %}

{# Each row once for each item, with its a and b. #}
{% macro item_rows(rows, domains, items, keep) %}
select _row, {{ (keep + numbered("d", domains)) | listed }} w,
    unnest(range(1, {{ items | length + 1 }})) as item,
    unnest([{% for item in items %}{{ a_of(item) }}, {% endfor %}]) as a,
    unnest([{% for item in items %}{{ b_of(item) }}, {% endfor %}]) as b
from {{ rows }}
{% endmacro %}

{# From the weight of each pattern of the `values`, their totals. #}
{% macro totals_from_patterns(weights, domains, values) %}
select {{ domains | listed }} replicate,
    {%+ for value in values %}sum(weight * {{ value }}) as {{ value }}, {% endfor +%}
from (
    {{ weights | indent }}
)
group by {{ domains | listed }} replicate
{% endmacro %}

{# The same formula in every replicate. `sums` names each item's A, B and C among the totals.
   out: stat, replicate, estimate #}
{% macro replicate_estimates(totals, statistics, domains, sums, statistic) %}
select stat, replicate,
    {{ statistic_formula(statistic, "sums.a", "sums.b", "sums.c", "n") | indent }} as estimate
from (
    select {{ numbered("d", domains) | listed }} replicate,
        unnest(range(1, {{ sums | length + 1 }})) as item,
        unnest([{{ sums | map(attribute=0) | join(", ") }}]) as a,
        unnest([{{ sums | map(attribute=1) | join(", ") }}]) as b,
        unnest([{{ sums | map(attribute=2) | join(", ") }}]) as c
    from (
        {{ totals | indent(8) }}
    )
) as sums
join {{ statistics }} as statistics
    on sums.item = statistics.item and {{ same_domain("sums", "statistics", domains) }}
{% endmacro %}

{# The derivative of the statistic by a row's weight. #}
{% macro influence_on(statistic) %}
{% if statistic == "total" %}
source.a
{% elif statistic == "ratio" %}
(source.a - estimate * source.b) / statistics.b
{% else %}
(source.a * n / (n - 1) - estimate ** 2 * source.b) / (2 * estimate * statistics.b)
{% endif %}
{% endmacro %}

{#: Each row's weight x its influence on each statistic of its domain. #}
{% macro linearised_scores(rows, statistics, domains, items, statistic, place) %}
select _row, {{ place | listed }} stat, w * {{ influence_on(statistic) }} as z
from (
    {{ item_rows(rows, domains, items, place) | indent }}
) as source
join {{ statistics }} as statistics
    on source.item = statistics.item and {{ same_domain("source", "statistics", domains) }}
where isfinite(z) and z <> 0
{% endmacro %}
