{# How much of the design a statistic rests on. For each domain, and each condition in `bases` that
   says which rows have a value:

       psus     the PSUs that hold such a row
       df       those PSUs less their strata, as NCHS counts them
       freedom  what the variance really has: a PSU alone in its stratum is still compared with
                others #}

{% from "analysis/rows.sql" import same_domain %}

{# Strata without sampling variance are not `random`. With `as_pairs`, a promoted one is two PSUs.
   A design of release 0.1 has no `members`. out: "group", fraction, random, size #}
{% macro first_strata(design, as_pairs, with_nonresponse) %}
select "group", fraction,
    fraction < 1 or {{ (design.groups | length > 1 or with_nonresponse) | literal }} as random,
    {% if not design.last_group %}
    size
    {% elif as_pairs %}
    case when kind = 'promoted' then least(members, 2) else members end as size
    {% else %}
    members as size
    {% endif %}
from {{ design.groups[0] }}
{% endmacro %}

{% macro domain_support(rows, domains, bases, strata) %}
{% set d = numbered("d", domains) | listed %}
with units as (
    select {{ d }} _g1, unnest(range({{ bases | length }})) as basis,
        unnest([{% for basis in bases %}bool_or({{ basis }}), {% endfor %}]) as used
    from {{ rows }}
    where w <> 0 and _u1 <> 0
    group by {{ d }} _g1, _u1
),
by_stratum as (
    select {{ d }} basis, random, size, count(*) as psus
    from units join ({{ strata | indent }}) on _g1 = "group"
    where used
    group by {{ d }} basis, _g1, random, size
)
select {{ d }} basis, sum(psus)::bigint as psus,
    coalesce(sum(least(psus, size) - 1) filter (random), 0)::bigint as df,
    (sum(least(psus, size - 1)) filter (random)
        - (bool_and(psus < size) filter (random))::integer)::bigint as freedom
from by_stratum
group by {{ d }} basis
{% endmacro %}

{# The same from supplied replicates alone: rows whose factors are all alike are one PSU. #}
{% macro signature_support(rows, domains, bases, signature) %}
{% set d = numbered("d", domains) | listed %}
select {{ d }} basis, psus, null::bigint as df, psus - 1 as freedom
from (
    select {{ d }} unnest(range({{ bases | length }})) as basis,
        unnest([
            {% for basis in bases %}
            count(distinct signature) filter ({{ basis }}),
            {% endfor %}
        ]) as psus
    from (
        select *, {{ signature | indent(8) }} as signature
        from {{ rows }} where w <> 0
    )
    {% if domains %}
    group by {{ d }}
    {% endif %}
)
{% endmacro %}

{# `places` gives each item's basis. out: stat, psus, df, freedom #}
{% macro support_by_statistic(statistics, support, domains, places) %}
select stat, support.psus, df, freedom
from {{ statistics }} as statistics
join (
    {{ support | indent }}
) as support on ({{ places | literal }})[item] = basis
    and {{ same_domain("statistics", "support", domains) }}
{% endmacro %}
