{# Limits on weights, which trimming, raking and calibration share. `limits` has `low` and `high`,
   either of which may be none, and `scaled`. #}

{% from "chain/spread.sql" import chain_rows, replicate_rows %}

{# A limit as it applies to one row: the same in all replicates, or times its replicate factor. #}
{% macro limit_for(limit, scaled, share) %}
{{ limit | literal }}{% if scaled %} * abs({{ share }}){% endif %}
{% endmacro %}

{% macro raised_to_min(value, limits, share) %}
{% if limits.low is none %}
{{ value }}
{% else %}
greatest({{ value }}, {{ limit_for(limits.low, limits.scaled, share) }})
{% endif %}
{% endmacro %}

{% macro cut_to_max(value, limits, share) %}
{% if limits.high is none %}
{{ value }}
{% else %}
least({{ value }}, {{ limit_for(limits.high, limits.scaled, share) }})
{% endif %}
{% endmacro %}

{% macro clamped(value, limits, share) %}
{{ cut_to_max(raised_to_min(value, limits, share), limits, share) }}
{% endmacro %}

{#: A relative limit as a number, from the full sample's weights as they come to the step. #}
{% macro relative_limit(units, weight, where, limit) %}
{% if limit.mean %}
select avg({{ weight }}) * {{ limit.mean | literal }}
{% elif limit.median %}
select quantile_cont({{ weight }}, 0.5) * {{ limit.median | literal }}
{% else %}
select quantile_cont({{ weight }}, {{ limit.quantile | literal }})
{% endif %}
from {{ units }} where {{ where }} and {{ weight }} <> 0
{% endmacro %}

{% macro weighted_count(units, weight, where) %}
select count(*) from {{ units }} where {{ where }} and {{ weight }} <> 0
{% endmacro %}

{# out: how many weights lie outside the limits, and their range #}
{% macro beyond_limits(units, scope, weight, low, high) %}
select count(*), min({{ weight }}), max({{ weight }})
from {{ units }}
where {{ scope }} <> 0 and {{ weight }} <> 0
    and ({{ weight }} > {{ (high or "inf") | literal }}::double * (1 + 1e-9)
        or {{ weight }} < {{ (low or "-inf") | literal }}::double * (1 - 1e-9))
{% endmacro %}

{# How much of the change that replication makes to the weights is undone by limits that stay fixed:

       sum of |f w - clamp(f w)|  /  sum of |f w - w|

   w is a row's full-sample weight and f its replicate factor. One row in `stride` is enough. #}
{% macro share_undone(units, chain, weight, scope, limits, stride) %}
{% set chosen %}{{ scope }} <> 0 and hash(_row) % {{ stride }} = 0{% endset %}
with some_rows as (
    {{ chain_rows(units, chain, {"_h1": clamped(weight, limits, "1")}, chosen) | indent }}
),
replicated as (
    select _share as f, _h1 as w from ({{ replicate_rows("some_rows", chain) | indent }})
)
select sum(abs(f * w - {{ clamped("f * w", limits, "1") }})) filter (f <> 0)
    / nullif(sum(abs(f * w - w)), 0)
from replicated
{% endmacro %}
