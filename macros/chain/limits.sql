{# Trimming.

       weight <- clamp(c x weight, low, high)

   with c chosen for each class and replicate so that the class keeps its total. #}

{% from "chain/spread.sql" import chain_rows, replicate_rows %}

{# A limit as it applies to one row: the same in every replicate, or scaled by its replicate factor. #}
{% macro limit_for(limit, scaled, share) %}
{{ limit | literal }}{{ " * abs(" ~ share ~ ")" if scaled }}
{% endmacro %}

{% macro clamped(value, limits, share) %}
{% set raised = "greatest(" ~ value ~ ", " ~ limit_for(limits.low, limits.scaled, share) ~ ")" if limits.low is not none else value %}
{{ "least(" ~ raised ~ ", " ~ limit_for(limits.high, limits.scaled, share) ~ ")" if limits.high is not none else raised }}
{% endmacro %}

{% macro weight_statistic(units, weight, where, limit) %}
select {% if limit.mean %}avg({{ weight }}) * {{ limit.mean | literal }}
{% elif limit.median %}quantile_cont({{ weight }}, 0.5) * {{ limit.median | literal }}
{% else %}quantile_cont({{ weight }}, {{ limit.quantile | literal }})
{% endif %}
from {{ units }} where {{ where }} and {{ weight }} <> 0
{% endmacro %}

{% macro beyond_limits(units, scope, weight, low, high) %}
select count(*), min({{ weight }}), max({{ weight }})
from {{ units }}
where {{ scope }} <> 0 and {{ weight }} <> 0
    and ({{ weight }} > {{ (high or "inf") | literal }}::double * (1 + 1e-9) or {{ weight }} < {{ (low or "-inf") | literal }}::double * (1 - 1e-9))
{% endmacro %}

{# How much of the change that replication makes to the weights is undone by limits that stay fixed:

       sum of |f w - clamp(f w)|  /  sum of |f w - w|

   w is a row's full-sample weight and f its replicate factor. One row in `stride` is enough. #}
{% macro replication_undone(units, chain, weight, scope, limits, stride) %}
{% set own = clamped(weight, limits, "1") %}
{% set rows = chain_rows(units, chain, {"_h1": own}, scope ~ " <> 0 and hash(_row) % " ~ stride ~ " = 0") %}
select sum(abs(_share * _h1 - {{ clamped("_share * _h1", limits, "1") }})) filter (_share <> 0)
    / nullif(sum(abs(_share * _h1 - _h1)), 0)
from (
    {{ replicate_rows("(" ~ rows ~ ")", chain) | indent }}
)
{% endmacro %}

{% macro weighted_units(units, weight, where) %}
select count(*) from {{ units }} where {{ where }} and {{ weight }} <> 0
{% endmacro %}
