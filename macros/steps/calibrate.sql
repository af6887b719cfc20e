{# Calibration with one weight for a household. The method itself is in fitting/links.sql. #}

{#: Each member gets the household's mean of x, and so one weight (Lemaître and Dufour 1987). #}
{% macro household_means(members, terms, term_columns, household) %}
select _row,
    {% for term in range(1, terms.levels + 1) %}
    avg(({{ term }} in ({{ term_columns | join(", ") }}))::double) over household as x{{ term }},
    {% endfor %}
    {% for number in terms.numbers %}
    avg({{ number }}) over household as x{{ terms.levels + loop.index }},
    {% endfor %}
from {{ members }}
window household as (partition by {{ household | join(", ") }})
{% endmacro %}

{# The first household whose members come to the step with different weights, in any replicate. #}
{% macro uneven_household(rows, household) %}
select concat_ws('/', {{ household | join(", ") }}) as household
from ({{ rows }})
group by {{ household | listed }} _replicate
having max(_weight) - min(_weight) > 1e-9 * max(abs(_weight))
order by household limit 1
{% endmacro %}
