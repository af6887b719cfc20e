{# Limits on weights, which trimming, raking and calibration share. `limits` has `low` and `high`,
   either of which may be none, and `scaled`. Where an end varies by group, `columns` names the
   column that it is multiplied by. #}

{% from "chain/spread.sql" import chain_rows, replicate_rows %}
{% from "chain/terms.sql" import with_terms %}
{% from "engine/values.sql" import class_definition %}

{# A row's limit in the full sample. Release 0.1 stored no `columns`. #}
{% macro own_limit(limits, end) %}
{% if limits[end] is none %}
{{ ("inf" if end == "high" else "-inf") | literal }}::double
{% elif limits.columns is defined and end in limits.columns %}
{{ limits[end] | literal }} * {{ limits.columns[end] }}
{% else %}
{{ limits[end] | literal }}
{% endif %}
{% endmacro %}

{# And in a replicate: the same, or times its replicate factor. #}
{% macro limit_for(limits, end, share) %}
{{ own_limit(limits, end) }}{% if limits.scaled %} * abs({{ share }}){% endif %}
{% endmacro %}

{% macro raised_to_min(value, limits, share) %}
{% if limits.low is none %}
{{ value }}
{% else %}
greatest({{ value }}, {{ limit_for(limits, "low", share) }})
{% endif %}
{% endmacro %}

{% macro cut_to_max(value, limits, share) %}
{% if limits.high is none %}
{{ value }}
{% else %}
least({{ value }}, {{ limit_for(limits, "high", share) }})
{% endif %}
{% endmacro %}

{% macro clamped(value, limits, share) %}
{{ cut_to_max(raised_to_min(value, limits, share), limits, share) }}
{% endmacro %}

{% macro measured_limit(weight, limit, among) %}
{% if limit is none or limit.value %}
{{ (limit and limit.value) | literal }}::double
{% elif limit.mean %}
avg({{ weight }}) filter ({{ among }}) * {{ limit.mean | literal }}
{% elif limit.median %}
quantile_cont({{ weight }}, 0.5) filter ({{ among }}) * {{ limit.median | literal }}
{% else %}
quantile_cont({{ weight }}, {{ limit.quantile | literal }}) filter ({{ among }})
{% endif %}
{% endmacro %}

{#: Relative limits as numbers, from the full sample's weights as they come to the step. #}
{% macro measured_limits(units, weight, by, where, ends, factors) %}
{# `ends`: `min` and `max`, each with the rows that it is measured among. `factors`: a block, and
   what each level of its first margin is expected to be multiplied by. #}
select row_number() over (order by {{ numbered("k", by | length) | listed }} true)::integer as cell,
    {{ class_definition(by) | indent }} as definition, *
from (
    select {{ by | map(attribute="sql") | as_numbered("k") | listed }}
        {% for limit, among in ends %}
        {{ measured_limit(weight, limit, among) }} as {{ "low" if loop.first else "high" }},
        {% endfor %}
        count(*) filter ({{ where }}) as units, sum({{ weight }}) filter ({{ where }}) as before,
    {% if factors %}
        sum({{ weight }} * ({{ factors[1] | literal }})[{{ factors[0].columns[0] }}])
            filter ({{ where }}) as expected
    from ({{ with_terms(units, factors[:1]) | indent(8) }})
    {% else %}
        sum({{ weight }}) filter ({{ where }}) as expected
    from {{ units }}
    {% endif %}
    where {{ weight }} <> 0
    group by all
    having count(*) filter ({{ where }}) > 0
)
{% endmacro %}

{% macro limits_in_order(measured) %}
select definition, low, high, units, before, expected from ({{ measured }}) order by cell
{% endmacro %}

{# out: how many weights lie outside the limits, and their range #}
{% macro beyond_limits(units, scope, weight, limits) %}
select count(*), min({{ weight }}), max({{ weight }})
from {{ units }}
where {{ scope }} <> 0 and {{ weight }} <> 0
    and ({{ weight }} > {{ own_limit(limits, "high") }} * (1 + 1e-9)
        or {{ weight }} < {{ own_limit(limits, "low") }} * (1 - 1e-9))
{% endmacro %}

{# How much of the change that replication makes to the weights is undone by limits that stay fixed:

       sum of |f w - clamp(f w)|  /  sum of |f w - w|

   w is a row's full-sample weight and f its replicate factor. One row in `stride` is enough. #}
{% macro share_undone(units, chain, weight, scope, limits, stride) %}
{% set chosen %}{{ scope }} <> 0 and hash(_row) % {{ stride }} = 0{% endset %}
with some_rows as (
    {{ chain_rows(units, chain, chosen, added={"_h1": clamped(weight, limits, "1")}) | indent }}
),
replicated as (
    select *, _share as f, _h1 as w from ({{ replicate_rows("some_rows", chain) | indent }})
)
select sum(abs(f * w - {{ clamped("f * w", limits, "1") }})) filter (f <> 0)
    / nullif(sum(abs(f * w - w)), 0)
from replicated
{% endmacro %}
