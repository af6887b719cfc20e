{# Calibration (Deville and Särndal 1992): weight x g(u), with u = x'lambda and lambda chosen so that
   the weighted totals of x meet the controls.

       linear   g = 1 + u
       raking   g = exp(u)
       logit    g = L + (U - L) / (1 + exp(-A u) (U - 1) / (1 - L)),  A = (U - L) / ((U - 1)(1 - L))

   Bounds clamp the factor of the first two; limits clamp the weight. #}

{% macro unbounded_factor(method, bounds, u) %}
{% if method == "linear" %}
(1 + {{ u }})
{% elif method == "raking" %}
exp(least({{ u }}, 50))
{% else %}
{% set low, high = bounds %}
({{ low | literal }} + {{ (high - low) | literal }} / (1 + {{ ((high - 1) / (1 - low)) | literal }} * exp(least({{ (-(high - low) / ((high - 1) * (1 - low))) | literal }} * ({{ u }}), 50))))
{% endif %}
{% endmacro %}

{% macro calibrated(method, bounds, limits, weight, share, g) %}
{% set factor = "least(greatest(" ~ g ~ ", " ~ bounds[0] | literal ~ "), " ~ bounds[1] | literal ~ ")" if bounds and method != "logit" else g %}
{% if limits %}case when {{ weight }} = 0 then 0 else {{ sql.clamped(weight ~ " * " ~ factor, limits, share) }} end{% else %}{{ weight }} * {{ factor }}{% endif %}
{% endmacro %}

{% macro calibration_formula(method, bounds, limits, scope, predictor) %}
case when {{ scope }} = 0 then {weight} else {{ sql.calibrated(method, bounds, limits, "{weight}", "{share}", sql.unbounded_factor(method, bounds, predictor)) }} end
{% endmacro %}

{# For the solver: the new weight, and its slope in u. A clamped weight has none, but is given the
   share `damping` of it, which keeps Newton's step short while the fit is far off. #}
{% macro calibration_link(method, bounds, limits, damping) %}
{{ sql.unbounded_factor(method, bounds, "_u0") }} as _g0,
{{ sql.calibrated(method, bounds, limits, "_weight", "_share", "_g0") }} as fitted,
_weight * {% if method == "linear" %}1{% elif method == "raking" %}_g0{% else %}greatest((_g0 - {{ bounds[0] | literal }}) * ({{ bounds[1] | literal }} - _g0) / {{ ((bounds[1] - 1) * (1 - bounds[0])) | literal }}, 1e-9){% endif %}
{%- if limits or (bounds and method != "logit") %} * if(fitted = _weight * _g0, 1, {{ damping | literal }}){% endif %} as slope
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

{% macro factor_range(units, scope, before, after) %}
select min({{ after }} / {{ before }}), max({{ after }} / {{ before }}), count(*) filter ({{ after }} < 0)
from {{ units }} where {{ scope }} <> 0
{% endmacro %}

{# How far factors and weights range over all replicates when nothing holds them back. #}
{% macro fitted_range(fitted, scaled) %}
{% set weight = "fitted" ~ (" / abs(_share)" if scaled else "") %}
select min(fitted / _weight), max(fitted / _weight), min({{ weight }}), max({{ weight }})
from ({{ fitted }}) where _weight <> 0
{% endmacro %}
