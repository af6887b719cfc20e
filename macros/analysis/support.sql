{# How much of the design a statistic rests on. #}

{% from "analysis/estimates.sql" import same_domain %}
{% from "design/supplied.sql" import replicate_signature %}
{% from "engine/old.sql" import numbered_columns %}

{# For each domain and each condition in `bases` that says which rows have a value:

       psus     the PSUs that hold such a row
       df       those PSUs less their strata, as NCHS counts them
       freedom  what the variance really has: a PSU alone in its stratum is still compared with others

   Strata without sampling variance count for nothing. With `as_pairs`, a promoted one is two PSUs. #}
{% macro domain_support(rows, domains, bases, design, as_pairs) %}
{% set d = numbered_columns("d", domains) %}
with units as (
    select {{ d }} _g1, unnest(range({{ bases | length }})) as basis,
        unnest([{% for basis in bases %}bool_or({{ basis }}){{ ", " if not loop.last }}{% endfor %}]) as used
    from {{ rows }}
    where w <> 0 and _u1 <> 0
    group by {{ d }} _g1, _u1
),
groups as (
    select "group" as _g1, fraction < 1{{ " or true" if design.groups | length > 1 }} as random,
        {% if not design.last_group %}size{% elif as_pairs %}if(kind = 'promoted', least(members, 2), members){% else %}members{% endif %} as size
    from {{ design.groups[0] }}
),
strata as (
    select {{ d }} basis, random, size, count(*) as psus
    from units join groups using (_g1) where used
    group by {{ d }} basis, _g1, random, size
)
select {{ d }} basis, sum(psus)::bigint as psus,
    coalesce(sum(least(psus, size) - 1) filter (random), 0)::bigint as df,
    (sum(least(psus, size - 1)) filter (random) - (bool_and(psus < size) filter (random))::integer)::bigint as freedom
from strata
group by {{ d }} basis
{% endmacro %}

{# The same from supplied replicates alone: rows whose factors are all alike are one PSU. #}
{% macro signature_support(rows, domains, bases, replicates) %}
{% set d = numbered_columns("d", domains) %}
select {{ d }} basis, psus, null::bigint as df, psus - 1 as freedom
from (
    select {{ d }} unnest(range({{ bases | length }})) as basis,
        unnest([{% for basis in bases %}count(distinct signature) filter ({{ basis }}){{ ", " if not loop.last }}{% endfor %}]) as psus
    from (select *, {{ replicate_signature(replicates) }} as signature from {{ rows }} where w <> 0)
    {{ "group by " ~ d[:-1] if domains }}
)
{% endmacro %}

{# `places` gives each item's basis. out: stat, psus, df, freedom #}
{% macro support_by_statistic(statistics, support, domains, places) %}
select stat, support.psus, df, freedom
from {{ statistics }} as statistics
join ({{ support }}) as support on ({{ places | literal }})[item] = basis and {{ same_domain("statistics", "support", domains) }}
{% endmacro %}
