{# The cells of a table. A row has an entry for each measure: the `slot` that it falls in, and an
   amount `a`, which is 1 but for the second entry of a mean. Every figure is a ratio of totals:

       estimate = total of its slot / total of its measure's slots that count

   coded: _row, w, the design, the slots s1, s2, ..., their amounts a1, a2, ..., and the row's
          column in each banner, k1, k2, ... #}

{% from "analysis/statistics.sql" import simple_variance %}
{% from "engine/relations.sql" import constants %}

{# `entries` has each one's outcome, the slots before its own, and its number or none. #}
{% macro coded_rows(rows, keep, entries, banners) %}
select _row, w, {{ keep | listed }}
    {% for outcome, before, number, centre in entries %}
    ({{ outcome }} + {{ before - 1 }})::integer as s{{ loop.index }},
    {% if number %}
    {{ number }}::double - {{ centre | literal }} as a{{ loop.index }},
    {% endif %}
    {% endfor %}
    {% for place, before in banners %}
    ({{ place }} + {{ before - 1 }})::integer as k{{ loop.index }},
    {% endfor %}
from {{ rows }}
{% endmacro %}

{# Each row once for each entry that it has. #}
{% macro entry_rows(rows, entries) %}
select * from (
    select *, unnest([{{ numbered("s", entries | length) | join(", ") }}]) as slot,
        {% if entries | selectattr(2) | list %}
        unnest([
            {%- for entry in entries %}{% if entry[2] %}a{{ loop.index }}{% else %}1e0{% endif %},
            {%- endfor %}]) as a
        {% else %}
        1e0 as a
        {% endif %}
    from {{ rows }}
)
where slot is not null
{% endmacro %}

{#: The totals of the amounts by slot and column, under each of some weights: a pass for each
    banner. The first has only the column for all, which the second's pass gives as well. #}
{% macro slot_totals(rows, entries, banners, weights) %}
{% set totals = numbered("t", weights | length) %}
with entries as not materialized (
    {{ entry_rows(rows, entries) | indent }}
),
by_banner as materialized (
    {% for k in numbered("k", banners)[(1 if banners > 1 else 0):] %}
    select slot, {{ k }} as k, {{ (loop.first and banners > 1) | literal }} as for_all,
        {% for weight, total in zip(weights, totals) %}
        sum({{ weight }}{{ " * a" if entries | selectattr(2) | list }}) as {{ total }},
        {% endfor %}
    from entries group by slot, {{ k }}
    {{ "union all" if not loop.last }}
    {% endfor %}
)
select slot, k, {{ totals | listed }} from by_banner where k is not null
union all
select slot, 0, {% for total in totals %}sum({{ total }}), {% endfor +%}
from by_banner where for_all group by slot
{% endmacro %}

{# What the flags and bases need to know of the same. #}
{% macro slot_facts(rows, entries, banners) %}
select slot, d1 as k, count(*) as n, sum(w * a) as total, sum(w * a * a) as squares,
    sum(w * w) as ww, min(a) = max(a) as constant,
    min(_u1) as first_psu, max(_u1) as last_psu, min(_g1) as stratum
from (
    select *, unnest([{{ numbered("k", banners) | join(", ") }}]) as d1
    from ({{ entry_rows(rows, entries) | indent(8) }})
)
where w <> 0 and d1 is not null
group by slot, d1
{% endmacro %}

{% macro slot_measures(slots) %}
{{ constants({"slot": "integer", "measure": "integer", "counts": "boolean"}, slots) }}
{% endmacro %}

{#: A statistic for each line and column, as `full_sample_statistics` gives them. #}
{% macro cell_statistics(totals, slots, lines, columns) %}
with slots as ({{ slot_measures(slots) | indent }}),
lines as (
    {{ constants({"item": "integer", "slot": "integer", "centre": "double"}, lines) | indent }}
),
bases as (
    select measure, k, sum(n)::bigint as n, sum(total) as b, sum(ww) as ww,
        min(first_psu) as first_psu, max(last_psu) as last_psu, min(stratum) as stratum
    from {{ totals }} join slots using (slot)
    where counts
    group by measure, k
),
sums as (
    select item, k as d1, counts as is_share, centre, bases.n, b, b as weighted_n,
        b ** 2 / bases.ww as effective_n, coalesce(own.n, 0) as count,
        coalesce(total, 0) / nullif(b, 0) as ratio, coalesce(own.squares, 0) as aa,
        if(counts, coalesce(own.n, 0) in (0, bases.n), own.constant) as constant,
        bases.first_psu, bases.last_psu, bases.stratum
    from lines join slots using (slot) join bases using (measure)
    left join {{ totals }} as own using (slot, k)
)
select ((item - 1) * {{ columns }} + d1)::integer as stat, *,
    if(is_share and count = n, 1, centre + ratio) as estimate,
    if(constant, 0, greatest(aa - ratio ** 2 * b, 0)) as squares,
    {{ simple_variance("ratio", "squares") }} as simple,
    sqrt(greatest(squares / b, 0) * n / nullif(n - 1, 0)) as sd
from sums
{% endmacro %}

{# Each row once for each of its columns, which is then its domain. #}
{% macro rows_by_column(rows, banners) %}
select *, unnest([{{ numbered("k", banners) | join(", ") }}]) as d1 from {{ rows }}
{% endmacro %}

{% macro known_variances(variances, statistics) %}
select stat, if(constant, 0, variance) as variance, dropped, combined_df
from {{ variances }} join {{ statistics }} using (stat)
{% endmacro %}
