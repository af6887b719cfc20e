{# Calibration (Deville and Särndal 1992): weight x g(u), with u = x'lambda and lambda chosen so that
   the weighted totals of x meet the controls.

       linear   g = 1 + u
       raking   g = exp(u)
       logit    g = L + (U - L) / (1 + exp(-A u) (U - 1) / (1 - L)),  A = (U - L) / ((U - 1)(1 - L))

   Bounds clamp the factor of the first two; limits clamp the weight. `rule` holds these choices.
   Where a margin's coefficients can carry the 1 of `linear` they do, because 1 + u would lose the
   digits of a small factor. #}

{% from "chain/limits.sql" import clamped %}

{% macro unbounded_factor(rule, u) %}
{% if rule.method == "linear" %}
({{ "1 + " if not rule.has_margin }}{{ u }})
{% elif rule.method == "raking" %}
exp(least({{ u }}, 50))
{% else %}
{% set low, high = rule.bounds %}
({{ low | literal }} + {{ (high - low) | literal }} / (1 + {{ ((high - 1) / (1 - low)) | literal }} * exp(least({{ (-rule.steepness) | literal }} * ({{ u }}), 100))))
{% endif %}
{% endmacro %}

{% macro calibrated_weight(rule, weight, share, g) %}
{% set factor = "least(greatest(" ~ g ~ ", " ~ rule.bounds[0] | literal ~ "), " ~ rule.bounds[1] | literal ~ ")" if rule.bounds and rule.method != "logit" else g %}
{% if rule.caps %}case when {{ weight }} = 0 then 0 else {{ clamped(weight ~ " * " ~ factor, rule.caps, share) }} end{% else %}{{ weight }} * {{ factor }}{% endif %}
{% endmacro %}

{% macro calibration_formula(rule, scope, predictor) %}
case when {{ scope }} = 0 then {weight} else {{ calibrated_weight(rule, "{weight}", "{share}", unbounded_factor(rule, predictor)) }} end
{% endmacro %}

{# For the solver: the new weight, whether a limit holds it, and its slope in u. A weight that is
   held has none, and `slope` is about what it would have on coming free. #}
{% macro calibration_link(rule) %}
{{ unbounded_factor(rule, "_u0") }} as _g0,
{{ calibrated_weight(rule, "_weight", "_share", "_g0") }} as fitted,
fitted <> _weight * _g0 as _held,
{% if rule.method == "linear" %}
_weight as slope
{% elif rule.method == "raking" %}
fitted as slope
{% else %}
{% set low, high = rule.bounds %}
_weight * greatest((_g0 - {{ low | literal }}) * ({{ high | literal }} - _g0) / {{ ((high - 1) * (1 - low)) | literal }}, 1e-20) as slope
{% endif %}
{% endmacro %}

{% macro regression_link(logistic) %}
{% if logistic %}
1 / (1 + exp(least(-_u0, 50))) as _g0, _weight * _g0 as fitted, _weight * _g0 * (1 - _g0) as slope
{% else %}
_weight * _u0 as fitted, _weight as slope
{% endif %}
{% endmacro %}
