{# A user's query, evaluated on the full sample and on each replicate.

   answers: replicate, the query's other columns as k1, k2, ..., estimate and n #}

{% from "analysis/flags.sql" import flag %}
{% from "engine/relations.sql" import renamed_columns %}

{# The query with `units` as it is in one replicate. `columns` are the names of _e1, _e2, ... #}
{% macro on_weight(query, rows, columns, weight) %}
with units as not materialized (
    select {% for column in columns %}_e{{ loop.index }} as {{ column | name }}, {% endfor +%}
        {{ weight }} as weight, {{ weight }} as final_weight
    from {{ rows }}
)
select * from (
{{ query }}
)
{% endmacro %}

{# `names` says what each of the query's columns is to be called. #}
{% macro answers(query, names, keys, replicate) %}
select {{ replicate }} as replicate, {{ keys | listed }}
    if(isfinite(estimate::double), estimate::double, null) as estimate,
    {{ "n" if "n" in names else "null" }}::bigint as n
from ({{ renamed_columns(query, names) }})
{% endmacro %}

{% macro same_row(left, right, keys) %}
{% for key in keys %}
{{ left }}.{{ key }} is not distinct from {{ right }}.{{ key }} and
{% endfor %}
true
{% endmacro %}

{% macro numbered_answers(answers, order) %}
select row_number() over (order by {{ order | listed }} rowid)::integer as stat, *
from {{ answers }}
{% endmacro %}

{% macro repeated_count(answers, keys) %}
select count(*) from (
    select 1 from {{ answers }} group by {{ keys | listed }} replicate having count(*) > 1
)
{% endmacro %}

{# The replicates that both lack a row of the full sample and have another. #}
{% macro renamed_count(answers, full, keys) %}
select count(*) from (
    select 1 from {{ answers }} as own
    left join {{ full }} as whole on {{ same_row("own", "whole", keys) }}
    group by own.replicate
    having count(stat) < count(*) and count(stat) < (select count(*) from {{ full }})
)
{% endmacro %}

{# out: stat, replicate, estimate; the last is null where the query gave no such row #}
{% macro query_estimates(answers, full, keys, width) %}
select stat, number as replicate, own.estimate
from {{ full }} as whole
cross join range({{ width }}) as replicates(number)
left join {{ answers }} as own on own.replicate = number and {{ same_row("own", "whole", keys) }}
{% endmacro %}

{# The full sample's rows, each saying which of its keys name a domain. Any other, such as the
   null of a rollup or the word Total, stands for all. `columns` maps keys to those of `units`. #}
{% macro with_named_keys(full, units, columns, null_is_all) %}
select *, [
    {% for key, column in columns.items() %}
    if({{ key }} is null, {{ (not null_is_all) | literal }},
        coalesce({{ key }}::varchar in (select {{ column }}::varchar from {{ units }}), false)),
    {% endfor %}
]::boolean[] as named
from {{ full }}
{% endmacro %}

{% macro key_patterns(full) %}
select distinct named from {{ full }}
{% endmacro %}

{# One text for a domain. `named` is a list that says which of the values count. #}
{% macro joint_domain(values, named) %}
[{% for value in values %}
if(({{ named }})[{{ loop.index }}], coalesce('=' || ({{ value }})::varchar, 'missing'), 'all'),
{% endfor %}]::varchar[]::varchar
{% endmacro %}

{# A respondent is in one domain for each pattern. #}
{% macro all_domains(columns, patterns) %}
unnest([{% for named in patterns %}{{ joint_domain(columns, named | literal) }}, {% endfor %}])
{% endmacro %}

{# The query's rows as statistics. Each takes what is known of its domain from `domains`. #}
{% macro query_statistics(full, domains, named_keys, keys) %}
select domains.* replace (whole.stat as stat, whole.estimate as estimate, null::double as simple,
    false as constant, coalesce(whole.n, domains.n) as n, null::double as weighted_n),
    {{ keys | of("whole") | listed }}
from {{ full }} as whole
join {{ domains }} as domains on d1 = {{ joint_domain(named_keys | of("whole"), "named") }}
{% endmacro %}

{# For each of some columns, whether it repeats the weight. #}
{% macro repeats_weight(units, columns) %}
select {% for column in columns %}bool_and({{ column }} = final_weight), {% endfor +%}
    min(final_weight) < max(final_weight)
from {{ units }}
{% endmacro %}

{# A query's own filter may leave one PSU. That shows only as a variance of 0. #}
{% macro with_query_flags(assessed, picks_by_jackknife) %}
select * replace (
    concerns || [{{ flag("jackknife of a quantile",
        "'se is doubtful: a jackknife does not suit quantiles'", picks_by_jackknife | literal) }}]
        as concerns,
    [{{ flag("query in one PSU", "'or the query rests on one PSU'") }}] || concerns as caveats)
from ({{ assessed }})
{% endmacro %}
