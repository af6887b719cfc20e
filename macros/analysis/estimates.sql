{# Estimates that are functions of weighted totals. An item gives each row the values a, b and c,
   and A, B and C are their totals in a domain:

       total   A
       ratio   A / B        a mean or proportion is the ratio with b = 1
       sd      sqrt(n / (n - 1) x (A / B - (C / B)^2)),  with c = y - mean and a = c^2

   A row with a missing value has a = b = c = 0. Domains are the columns d1, d2, ... #}

{% from "engine/old.sql" import numbered_columns %}
{% from "engine/values.sql" import as_label, as_text %}

{% macro analysed_rows(units, columns, keep, where) %}
select * exclude (_e0) from (
    select _row, {% for column in keep %}{{ column }}, {% endfor %}final_weight as w,
        {%+ for column, expression in columns.items() %}{{ expression }} as {{ column }}, {% endfor %}{{ where or "true" }} as _e0
    from {{ units }}
    where _disposition = 'respondent'
)
where _e0
{% endmacro %}

{% macro undecided_count(units, where) %}
select count(*) from (select final_weight, {{ where }} as _e0 from {{ units }}) where _e0 is null and final_weight <> 0
{% endmacro %}

{% macro item_part(part, numerator, denominator, centre) %}
{% set present = numerator ~ " is not null" ~ (" and " ~ denominator ~ " is not null" if denominator else "") %}
{% set value = "(" ~ numerator ~ " - " ~ centre ~ ")" if centre else numerator %}
{% if part == "present" %}{{ present }}
{% elif part == "a" %}if({{ present }}, {{ value ~ " ** 2" if centre else value }}, 0e0)
{% elif part == "b" %}if({{ present }}, {{ denominator or "1e0" }}, 0e0)
{% else %}if({{ present }}, {{ value }}, 0e0)
{% endif %}
{% endmacro %}

{% macro is_level(column, description, value) %}
({{ as_text(column, description) }} = {{ value | literal }})::double
{% endmacro %}

{% macro at_most(column, limit) %}
({{ column }} <= {{ limit }})::double
{% endmacro %}

{% macro levels_of(rows, column, description, most) %}
select {{ as_text(column, description) }}, {{ as_label(column, description) }}
from (select distinct {{ column }} from {{ rows }} where {{ column }} is not null and w <> 0)
order by {{ column }} limit {{ most }}
{% endmacro %}

{% macro statistic_formula(statistic, a, b, c, n) %}
{% if statistic == "total" %}
{{ a }}
{% elif statistic == "ratio" %}
{{ a }} / nullif({{ b }}, 0)
{% else %}
sqrt(greatest({{ a }} / nullif({{ b }}, 0) - ({{ c }} / nullif({{ b }}, 0)) ** 2, 0 * {{ b }} / nullif({{ b }}, 0)) * {{ n }} / nullif({{ n }} - 1, 0))
{% endif %}
{% endmacro %}

{# The full sample: one row for each domain and item, numbered as `stat`.
   `simple` is the variance that a simple random sample with replacement would have. #}
{% macro full_sample_statistics(rows, domains, items, statistic) %}
{% set d = numbered_columns("d", domains) %}
with sums as (
    select {{ d }} unnest(range(1, {{ items | length + 1 }})) as item, unnest([
    {% for present, a, b, c in items %}
        {% set used = "filter (" ~ present ~ " and w <> 0)" %}
        {'n': count(*) {{ used }}, 'weighted_n': sum(w) {{ used }},
            'a': sum(w * {{ a }}), 'b': sum(w * {{ b }}), 'c': {{ "sum(w * " ~ c ~ ")" if statistic == "sd" else 0 }},
            'aa': sum(w * {{ a }} ** 2), 'ab': sum(w * {{ a }} * {{ b }}), 'bb': sum(w * {{ b }} ** 2),
            'constant': min({{ a }} / {{ b }}) {{ used }} = max({{ a }} / {{ b }}) {{ used }},
            'first_psu': min(_u1) {{ used }}, 'last_psu': max(_u1) {{ used }}, 'stratum': min(_g1) {{ used }}}{{ "," if not loop.last }}
    {% endfor %}
    ], recursive := true)
    from {{ rows }}
    {{ "group by " ~ d[:-1] if domains }}
)
select row_number() over (order by {{ d }} item)::integer as stat, *,
    {{ statistic_formula(statistic, "a", "b", "c", "n") }} as estimate,
    {% if statistic == "sd" %}null::double{% else %}
    greatest(aa - 2 * a / b * ab + (a / b) ** 2 * bb, 0) * weighted_n / nullif(n - 1, 0){{ " / b ** 2" if statistic == "ratio" }}{% endif %} as simple
from sums
where n > 0{% for k in range(1, domains + 1) %} and d{{ k }} is not null{% endfor %}
{% endmacro %}

{# Far from 0, those squares cancel and leave rounding. They are then taken about the estimate. #}
{% macro any_cancelled(statistics) %}
select count(*) > 0 from {{ statistics }}
where aa - 2 * a / b * ab + (a / b) ** 2 * bb < 1e-7 * aa and not constant and simple is not null
{% endmacro %}

{% macro recentred_statistics(rows, statistics, domains, items, statistic) %}
select statistics.* replace (squares * weighted_n / nullif(n - 1, 0){{ " / b ** 2" if statistic == "ratio" }} as simple)
from {{ statistics }} as statistics
join (
    select stat, sum(w * (source.a - statistics.a / statistics.b * source.b) ** 2) as squares
    from ({{ item_rows(rows, domains, items, []) | indent }}) as source
    join {{ statistics }} as statistics on source.item = statistics.item and {{ same_domain("source", "statistics", domains) }}
    group by stat
) using (stat)
{% endmacro %}

{% macro item_rows(rows, domains, items, keep) %}
select _row, {% for column in keep %}{{ column }}, {% endfor %}{{ numbered_columns("d", domains) }} w,
    unnest(range(1, {{ items | length + 1 }})) as item,
    unnest([{{ items | map(attribute=1) | join(", ") }}]) as a,
    unnest([{{ items | map(attribute=2) | join(", ") }}]) as b
from {{ rows }}
{% endmacro %}

{% macro same_domain(left, right, domains) %}
{% for k in range(1, domains + 1) %}{{ left }}.d{{ k }} = {{ right }}.d{{ k }} and {% endfor %}true
{% endmacro %}

{# The same formula in every replicate. `sums` names each item's a, b and c among the totals. #}
{% macro replicate_estimates(totals, statistics, domains, sums, statistic) %}
select stat, replicate, {{ statistic_formula(statistic, "sums.a", "sums.b", "sums.c", "n") }} as estimate
from (
    select {{ numbered_columns("d", domains) }} replicate, unnest(range(1, {{ sums | length + 1 }})) as item
    {%- for part in "abc" %}, unnest([{{ sums | map(attribute=loop.index0) | join(", ") }}]) as {{ part }}{% endfor %}

    from ({{ totals }})
) as sums
join {{ statistics }} as statistics on sums.item = statistics.item and {{ same_domain("sums", "statistics", domains) }}
{% endmacro %}

{# Each row's weight x influence on each statistic of its domain. #}
{% macro linearised_scores(rows, statistics, domains, items, statistic, design) %}
select _row, {{ design.columns | join(", ") }}, stat, w *
    {% if statistic == "total" %}source.a
    {% elif statistic == "ratio" %}(source.a - estimate * source.b) / statistics.b
    {% else %}(source.a * n / (n - 1) - estimate ** 2 * source.b) / (2 * estimate * statistics.b)
    {% endif %} as z
from (
    {{ item_rows(rows, domains, items, design.columns) | indent }}
) as source
join {{ statistics }} as statistics on source.item = statistics.item and {{ same_domain("source", "statistics", domains) }}
where isfinite(z) and z <> 0
{% endmacro %}

{% macro with_variance(statistics, variance, groups, domains) %}
select stat, item, [{% for e in domains %}{{ as_label("d" ~ loop.index, e.column) }}{{ ", " if not loop.last }}{% endfor %}]::varchar[] as labels,
    {{ numbered_columns("d", domains | length) }} estimate, coalesce(variance, 0) as variance, coalesce(dropped, 0) as dropped,
    simple, n, weighted_n, coalesce(constant, false) as constant,
    first_psu = last_psu and first_psu <> 0 and fraction < 1 as in_one_psu,
    last_psu = 0 or (first_psu = last_psu and fraction = 1) as enumerated
from {{ statistics }}
left join ({{ variance }}) using (stat)
join (select "group" as stratum, fraction from {{ groups }}) using (stratum)
order by stat
{% endmacro %}

{# The rows, with one column for each item of a table of (domain, item, value). #}
{% macro with_domain_values(rows, values, domains, count) %}
select source.*{% for item in range(1, count + 1) %}, v{{ item }}{% endfor %}

from {{ rows }} as source
join (
    select {{ numbered_columns("d", domains) }}
        {%+ for item in range(1, count + 1) %}any_value(value) filter (item = {{ item }}) as v{{ item }}{{ ", " if not loop.last }}{% endfor %}

    from ({{ values }}) group by all
) as found on {{ same_domain("source", "found", domains) }}
{% endmacro %}

{% macro domain_means(rows, domains, columns) %}
{% for column in columns %}
select {{ numbered_columns("d", domains) }} {{ loop.index }} as item, sum(w * {{ column }}) / sum(w) as value
from {{ rows }} where {{ column }} is not null group by all
{{ "union all" if not loop.last }}
{% endfor %}
{% endmacro %}

{% macro infinite_counts(rows, columns) %}
select {% for column in columns %}count(*) filter (not isfinite({{ column }})){{ ", " if not loop.last }}{% endfor %}

from {{ rows }}
{% endmacro %}

{% macro missing_domain_count(rows, domains) %}
select count(*) filter (w <> 0 and (false{% for k in range(1, domains + 1) %} or d{{ k }} is null{% endfor %})) from {{ rows }}
{% endmacro %}

{% macro t_quantile(level, df) %}
select survey_t_quantile({{ ((1 + level) / 2) | literal }}, {{ df }})
{% endmacro %}
