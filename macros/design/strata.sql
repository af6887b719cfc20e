{# Variance strata and variance units from the design's strata and PSUs. #}

{% from "engine/old.sql" import numbered_columns %}
{% from "engine/relations.sql" import constants %}
{% from "engine/values.sql" import as_text, class_definition %}

{# One row per PSU. Its number is only unique within its stratum. Without `psu`, one row per
   stratum, whose units are its PSUs. #}
{% macro listed_psus(units, strata, psu, population, certainty, order, apart) %}
select {{ (strata + psu) | as_numbered("k") | listed }}
    {{ "1" if psu else "count(*)" }} as psus,
    {% for least, most, value, otherwise in (
        ("population", "largest_population", population, "null::double"),
        ("all_certain", "certain", certainty, "false"),
        ("selected", "last_selected", order, "0"),
        ("apart", "last_apart", apart and "nullif(concat_ws(', ', " ~ apart | join(", ") ~ "), '')", "''")) %}
    {{ "min(" ~ value ~ ")" if value else otherwise }} as {{ least }}, {{ "max(" ~ value ~ ")" if value else otherwise }} as {{ most }},
    {% endfor %}
from {{ units }}
group by all
{% endmacro %}

{% macro listed_strata(psus, strata) %}
{% set keys = numbered_columns("k", strata | length) %}
select row_number() over (order by {{ keys }} sum(psus)) as stratum, {{ keys }}
    {{ class_definition(strata, otherwise="the whole sample") }} as label,
    sum(if(certain, 0, psus))::bigint as psus,
    sum(if(certain, psus, 0))::bigint as certain_psus,
    min(population) as population,
    max(largest_population) as largest_population,
    bool_or(certain <> all_certain) as partly_certain
from {{ psus }}
{{ "group by " ~ keys[:-1] if strata }}
order by stratum
{% endmacro %}

{# Strata after merging, with the sampling fraction of the PSUs not taken with certainty. #}
{% macro merged_strata(strata, merges) %}
select strata.* replace (string_agg(label, ' or ' order by stratum) over merged as label),
    coalesce(target, stratum) as merged,
    sum(psus) over merged as size,
    coalesce(sum(psus) over merged / nullif(sum(population - certain_psus) over merged, 0), 0) as fraction
from {{ strata }} as strata
left join ({{ constants({"stratum": "bigint", "target": "bigint"}, merges) }}) using (stratum)
window merged as (partition by coalesce(target, stratum))
{% endmacro %}

{# Each PSU's variance stratum. A certainty PSU is one by itself, with two units; with `pair`,
   neighbours in selection order form one, and an odd PSU joins the last pair. #}
{% macro placed_psus(psus, strata, key_count, psu, pair) %}
{% set keys = numbered_columns("k", key_count + psu | length) %}
with ranked as (
    select psus.*, strata.merged, strata.size, strata.label as stratum_label,
        if(certain, 0, strata.fraction) as fraction,
        concat_ws('/'{% for e in psu %}, {{ as_text("psus.k" ~ (key_count + loop.index), e.column) }}{% endfor %}) as label,
        concat_ws('/', ''{% for k in range(1, key_count + 1) %}, psus.k{{ k }}{% endfor %}) as stratum_key,
        row_number() over (partition by merged, certain order by selected, psus.{{ keys[:-1].split(", ") | join(", psus.") }}) as rank
    from {{ psus }} as psus
    join {{ strata }} as strata on {% for k in range(1, key_count + 1) %}psus.k{{ k }} = strata.k{{ k }} and {% endfor %}true
),
parted as (
    select *, case when certain then rank{% if pair %} else least((rank + 1) // 2, greatest(size // 2, 1)){% endif %} end as part
    from ranked
)
select {{ keys }} label, stratum_key, stratum_label, fraction, certain, apart, last_apart,
    dense_rank() over (order by merged, certain, part)::integer as stratum,
    (sum(1 + certain::integer) over (order by merged, certain, rank) - certain::integer)::integer as unit,
    if(certain, 0, unit) as whole_unit,
    if(certain, unit, 0) as pending
from parted
{% endmacro %}

{% macro variance_units(psus, clustered) %}
select unit, stratum, certain,
    row_number() over (partition by stratum order by unit) as position,
    count(*) over (partition by stratum) as size,
    fraction, stratum_label, {{ "stratum_key || '/' || " if clustered }}label || half as label,
    label || half as own, apart, last_apart
from (
    select *, if(certain, '/1', '') as half from {{ psus }}
    union all
    select * replace (unit + 1 as unit), '/2' from {{ psus }} where certain
)
{% endmacro %}

{% macro strata_of_units(units, open) %}
select stratum as "group", any_value(stratum_label) as label, count(*) as size, any_value(fraction) as fraction,
    1e0 as carried, stratum in ({{ open }}) as open, if(any_value(certain), 'reserved', 'ordinary') as kind
from {{ units }} group by stratum
{% endmacro %}

{% macro strata_of_rows(strata) %}
select distinct merged as "group", label, size::bigint as size, fraction, 1e0 as carried, false as open, 'ordinary' as kind
from {{ strata }}
{% endmacro %}

{% macro open_strata(units, open) %}
{% if open %}select _g1 from {{ units }} where {{ open }}{% else %}0{% endif %}
{% endmacro %}

{# What a stratum's sum of squares is multiplied by:

       carried x (1 - f) x n / (n - 1)

   where `carried` is the product of the sampling fractions of the stages above. For a stratum with
   one unit it is null (no variance can be given) unless `single_psu` says otherwise.

   An `open` stratum has a random size. Its squares are taken about 0, as they would be in a stratum
   of endlessly many units, nearly all of them not drawn. `members` is the number that were. #}
{% macro stratum_coefficients(strata, single_psu) %}
with flagged as (
    select * replace (if(open, 1000000000000000, size) as size), size as members,
        size = 1 and fraction < 1 and carried > 0 and not open as single
    from ({{ strata }})
)
select "group", label, kind, size, members, open, fraction, carried, single,
    single and {{ (single_psu == "centre") | literal }} as centred,
    {{ "count(*) over () / nullif(count(*) filter (not single) over (), 0)" if single_psu == "average" else "1e0" }} as inflation,
    inflation * carried * (1 - fraction) * case
        when size > 1 then size / (size - 1)
        when not single then 0
        else {{ {"centre": "1", "certainty": "0", "average": "0"}.get(single_psu, "null") }}
    end as coefficient
from flagged
{% endmacro %}

{% macro design_summary(groups) %}
select count(*) as strata, sum(members)::bigint as units, max("group") as last_group, max(fraction) as fraction,
    bool_and(fraction = 1 or kind = 'reserved') as census, count(*) filter (kind = 'reserved') as reserved,
    count(*) filter (single) as singles, min(label, 8) filter (single) as examples,
    bool_or(coefficient is null) as undefined
from {{ groups }}
{% endmacro %}

{% macro impossible_population(strata, size) %}
select label, {{ size }}, population, largest_population from {{ strata }}
where population < {{ size }} or population <> largest_population
order by label limit 1
{% endmacro %}

{% macro variance_strata(design) %}
{% for table in design.groups %}
select {{ loop.index }} as stage, "group", coefficient, size, centred, fraction from {{ table }}
{{ "union all" if not loop.last }}
{% endfor %}
{% endmacro %}
