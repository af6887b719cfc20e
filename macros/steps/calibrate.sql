{# Calibration with one weight for a household. The method itself is in fitting/links.sql. #}

{#: Each member gets the household's mean of x, and so one weight (Lemaître and Dufour 1987). The x
    of a control that counts households is that of one member, and 0 for the others. #}
{% macro term_columns(members, terms, household=none) %}
{# Without a `household`, each row's own x. #}
{% set mean = "avg(%s) over household" if household else "%s" %}
select _row,
    {% for term in range(1, terms.levels + 1) %}
    {% set indicator %}({{ term }} in ({{ terms.level_columns | join(", ") }}))::double{% endset %}
    {{ mean | format(indicator) }} as x{{ term }},
    {% endfor %}
    {% for number in terms.numbers %}
    {{ mean | format(number) }} as x{{ terms.levels + loop.index }},
    {% endfor %}
from {{ members }}
{% if household %}
window household as (partition by {{ household | join(", ") }})
{% endif %}
{% endmacro %}

{% macro first_members(units, covered, household) %}
select min(_row) as _row, true as first
from {{ units }} where {{ covered }} group by {{ household | join(", ") }}
{% endmacro %}

{# The first household whose members differ in a value. #}
{% macro divided_household(units, covered, household, value) %}
select concat_ws('/', {{ household | join(", ") }})
from {{ units }} where {{ covered }}
group by {{ household | join(", ") }}
having min({{ value }}) <> max({{ value }}) or count({{ value }}) not in (0, count(*))
order by 1 limit 1
{% endmacro %}

{# How many households have `members` both inside the step and outside it, and the first. #}
{% macro split_households(units, members, covered, household) %}
select count(*), min(household)
from (
    select concat_ws('/', {{ household | join(", ") }}) as household
    from {{ units }} where {{ members }}
    group by {{ household | join(", ") }}
    having count(*) filter ({{ covered }}) not in (0, count(*))
)
{% endmacro %}

{# The first household whose members come to the step with different weights, in any replicate. #}
{% macro uneven_household(rows, household) %}
select concat_ws('/', {{ household | join(", ") }}) as household
from ({{ rows }})
group by {{ household | listed }} _replicate
having max(_weight) - min(_weight) > 1e-9 * max(abs(_weight))
order by household limit 1
{% endmacro %}
