{# From a variance to a standard error and an interval. `margin` is t x se. #}

{% from "analysis/flags.sql" import flag, noise_flag %}
{% from "analysis/student.sql" import critical_values %}

{# The interval is symmetric in log(p / (1 - p)), whose standard error is se / (p (1 - p)).
   `side` is -1 for the lower end and 1 for the upper. #}
{% macro logit_limit(p, margin, side) %}
{{ p }} / ({{ p }} + (1 - {{ p }})
    * exp({{ (-side) | literal }} * least({{ margin }} / ({{ p }} * (1 - {{ p }})), 500)))
{% endmacro %}

{% macro wald_limit(estimate, margin, side) %}
{{ estimate }} {{ "+" if side > 0 else "-" }} {{ margin }}
{% endmacro %}

{# Where nothing was left to chance, the interval is the estimate. A proportion has none if nobody
   or everybody is in the level. #}
{% macro interval_limit(kind, interval, side) %}
case
    when exact then estimate
    when margin is null then null
    {% if kind == "proportion" %}
    when constant or estimate <= 0 or estimate >= 1 then null
    {% endif %}
    {% if kind == "proportion" and interval == "logit" %}
    else {{ logit_limit("estimate", "margin", side) | indent }}
    {% else %}
    else {{ wald_limit("estimate", "margin", side) }}
    {% endif %}
end
{% endmacro %}

{#: Standard errors, design effects and intervals, with t for the degrees of freedom. #}
{% macro interval_estimates(assessed, kind, interval, level) %}
{# `kind` is what was asked for: mean, total, proportion, ratio, quantile or sd. #}
with assessed as materialized (
    {{ assessed | indent }}
),
errors as (
    select *, case when problem is null then sqrt(variance) end as se,
        t * se as margin, se = 0 and (census or enumerated) as exact
    from assessed
    join ({{ critical_values("assessed", level) | indent(8) }}) using (df)
)
select *,
    case when problem is null and not constant then variance / nullif(simple, 0) end as deff,
    {{ interval_limit(kind, interval, -1) | indent }} as ci_low,
    {{ interval_limit(kind, interval, 1) | indent }} as ci_high,
    case
        when problem is not null then [{{ flag("problem", "problem") }}]
        {% if kind not in ("total", "quantile") %}
        when constant then [{{ flag("no variation", "'no variation'") }}]
        {% endif %}
        {% if kind != "quantile" %}
        when noise then [{{ noise_flag() }}] || caveats
        {% endif %}
        else concerns
    end as notes
from errors
{% endmacro %}
