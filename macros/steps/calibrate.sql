{# Calibration (Deville and Särndal 1992): weight x g(u), with u = x'lambda and lambda chosen so that
   the weighted totals of x meet the controls.

       linear   g = 1 + u
       raking   g = exp(u)
       logit    g = L + (U - L) / (1 + exp(-A u) (U - 1) / (1 - L)),  A = (U - L) / ((U - 1)(1 - L))

   Bounds clamp the factor of the first two; limits clamp the weight. `rule` holds these choices.
   Where a margin's coefficients can carry the 1 of `linear` they do, because 1 + u would lose the
   digits of a small factor. #}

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

{% macro calibrated(rule, weight, share, g) %}
{% set factor = "least(greatest(" ~ g ~ ", " ~ rule.bounds[0] | literal ~ "), " ~ rule.bounds[1] | literal ~ ")" if rule.bounds and rule.method != "logit" else g %}
{% if rule.caps %}case when {{ weight }} = 0 then 0 else {{ sql.clamped(weight ~ " * " ~ factor, rule.caps, share) }} end{% else %}{{ weight }} * {{ factor }}{% endif %}
{% endmacro %}

{% macro calibration_formula(rule, scope, predictor) %}
case when {{ scope }} = 0 then {weight} else {{ sql.calibrated(rule, "{weight}", "{share}", sql.unbounded_factor(rule, predictor)) }} end
{% endmacro %}

{# For the solver: the new weight, whether a limit holds it, and its slope in u. A weight that is
   held has none, and `slope` is about what it would have on coming free. #}
{% macro calibration_link(rule) %}
{{ sql.unbounded_factor(rule, "_u0") }} as _g0,
{{ sql.calibrated(rule, "_weight", "_share", "_g0") }} as fitted,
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

{# One weight for a household (Lemaître and Dufour 1987): each member gets the household's mean of x. #}
{% macro household_means(relation, values, household) %}
select _row,
{% for value in values %}
    avg({{ value }}) over household as x{{ loop.index }}{{ "," if not loop.last }}
{% endfor %}
from {{ relation }}
window household as (partition by {{ household | join(", ") }})
{% endmacro %}

{% macro indicator(columns, term) %}
({{ term }} in ({{ columns | join(", ") }}))::double
{% endmacro %}

{# Households whose members come to the step with different weights, in any replicate. #}
{% macro uneven_households(rows, household) %}
select concat_ws('/', {{ household | join(", ") }}) as household
from ({{ rows }})
group by {{ household | join(", ") }}, _replicate
having max(_weight) - min(_weight) > 1e-9 * max(abs(_weight))
order by household limit 1
{% endmacro %}
