{# How a linear predictor u = x'lambda becomes a weight or a fitted value.

   Calibration (Deville and Särndal 1992) gives weight x g(u), with lambda chosen so that the
   weighted totals of x meet the controls. `rule` has the `method`, which chooses g; `bounds` on
   the factor; `caps` on the weight; and `has_margin`. #}

{% from "chain/limits.sql" import clamped %}
{% from "fitting/predictor.sql" import linear_predictor %}

{# g = 1 + u. Where a margin's coefficients can carry the 1 they do, because 1 + u would lose the
   digits of a small factor. #}
{% macro linear_factor(u, has_margin) %}
{% if has_margin %}({{ u }}){% else %}(1 + {{ u }}){% endif %}
{% endmacro %}

{# g = exp(u) #}
{% macro raking_factor(u) %}
exp(least({{ u }}, 50))
{% endmacro %}

{# g = L + (U - L) / (1 + (U - 1) / (1 - L) x exp(-A u)),  A = (U - L) / ((U - 1)(1 - L)) #}
{% macro logit_factor(u, low, high) %}
{% set a = (high - low) / ((high - 1) * (1 - low)) %}
{% set odds = (high - 1) / (1 - low) %}
({{ low | literal }} + {{ (high - low) | literal }}
    / (1 + {{ odds | literal }} * exp(least({{ (-a) | literal }} * ({{ u }}), 100))))
{% endmacro %}

{# Its slope: (g - L)(U - g) / ((U - 1)(1 - L)) #}
{% macro logit_slope(g, low, high) %}
greatest(({{ g }} - {{ low | literal }}) * ({{ high | literal }} - {{ g }})
    / {{ ((high - 1) * (1 - low)) | literal }}, 1e-20)
{% endmacro %}

{% macro free_factor(rule, u) %}
{% if rule.method == "linear" %}
{{ linear_factor(u, rule.has_margin) }}
{% elif rule.method == "raking" %}
{{ raking_factor(u) }}
{% else %}
{{ logit_factor(u, rule.bounds[0], rule.bounds[1]) }}
{% endif %}
{% endmacro %}

{# The logit keeps within its bounds by itself. The others are clamped. #}
{% macro bounded_factor(rule, g) %}
{% if rule.bounds and rule.method != "logit" %}
least(greatest({{ g }}, {{ rule.bounds[0] | literal }}), {{ rule.bounds[1] | literal }})
{% else %}
{{ g }}
{% endif %}
{% endmacro %}

{# weight x g, within any bounds and caps. A unit dropped from a replicate stays dropped. #}
{% macro limited_weight(rule, weight, share, g) %}
{% set scaled %}{{ weight }} * {{ bounded_factor(rule, g) }}{% endset %}
{% if rule.caps and rule.caps.low %}
case when {{ weight }} = 0 then 0 else {{ clamped(scaled, rule.caps, share) }} end
{% elif rule.caps %}
{{ clamped(scaled, rule.caps, share) }}
{% else %}
{{ scaled }}
{% endif %}
{% endmacro %}

{% macro calibration_value(weight, share, u, rule) %}
{{ limited_weight(rule, weight, share, free_factor(rule, u)) }}
{% endmacro %}

{# The layer's formula. Rows whose `scope` is 0 keep their weight. #}
{% macro calibrated_weight(weight, share, values, rule, scope, numbers) %}
case when {{ scope }} = 0 then {{ weight }}
    else {{ calibration_value(weight, share, linear_predictor(values, numbers), rule) | indent }}
end
{% endmacro %}

{# A link gives the solver the columns `fitted` and its `slope` in u, from _weight and _u0.

   This one also says whether a limit holds the weight. One that is held has no slope, and `slope`
   is about what it would have on coming free. #}
{% macro calibration_link(rule) %}
{{ free_factor(rule, "_u0") }} as _g0,
{{ limited_weight(rule, "_weight", "_share", "_g0") }} as fitted,
fitted <> _weight * _g0 as _held,
{% if rule.method == "linear" %}
_weight as slope
{% elif rule.method == "raking" %}
fitted as slope
{% else %}
_weight * {{ logit_slope("_g0", rule.bounds[0], rule.bounds[1]) }} as slope
{% endif %}
{% endmacro %}

{% macro logistic_value(weight, share, u) %}
{{ weight }} / (1 + exp(least(-({{ u }}), 50)))
{% endmacro %}

{% macro logistic_link() %}
{{ logistic_value("1", none, "_u0") }} as _g0,
_weight * _g0 as fitted,
_weight * _g0 * (1 - _g0) as slope
{% endmacro %}

{% macro identity_value(weight, share, u) %}
{{ weight }} * ({{ u }})
{% endmacro %}

{% macro identity_link() %}
{{ identity_value("_weight", none, "_u0") }} as fitted,
_weight as slope
{% endmacro %}

{# How fast u moves a fitted weight, from the weights before and after the fit: weight x g'(u). #}
{% macro sensitivity(rule, before, after) %}
{% set g %}({{ after }} / nullif({{ before }}, 0)){% endset %}
{% if rule.method == "logit" %}
coalesce({{ before }} * {{ logit_slope(g, rule.bounds[0], rule.bounds[1]) }}, 0)
{% else %}
{{ after if rule.method == "raking" else before }}
{% if rule.bounds %}
    * coalesce({{ g }} between {{ rule.bounds[0] | literal }} + 1e-9
        and {{ rule.bounds[1] | literal }} - 1e-9, false)::double
{% endif %}
{% endif %}
{% endmacro %}
