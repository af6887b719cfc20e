{# One weight for a household (Lemaître and Dufour 1987): each member gets the household's mean of x. #}
{% macro household_means(relation, values, household) %}
select _row,
{% for value in values %}
    avg({{ value }}) over household as x{{ loop.index }}{{ "," if not loop.last }}
{% endfor %}
from {{ relation }}
window household as (partition by {{ household | join(", ") }})
{% endmacro %}

{% macro term_indicator(columns, term) %}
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
