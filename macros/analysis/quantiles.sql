{% from "analysis/estimates.sql" import same_domain %}
{% from "engine/old.sql" import numbered_columns %}
{% from "engine/relations.sql" import constants %}

{# The weighted distribution of each variable in each domain. #}
{% macro weighted_distributions(rows, domains, columns) %}
{% set d = numbered_columns("d", domains) %}
select {{ d }} variable, y, units > 1 as tied, lag(y, 1, '-inf') over (partition by {{ d }} variable order by y) as below,
    sum(w) over (partition by {{ d }} variable order by y) / sum(w) over (partition by {{ d }} variable) as cumulative
from (
    {% for column in columns %}
    select {{ d }} {{ loop.index }} as variable, {{ column }} as y, sum(w) as w, count(*) as units
    from {{ rows }} where {{ column }} is not null and w <> 0 group by {{ d }} {{ column }}
    {{ "union all" if not loop.last }}
    {% endfor %}
)
{% endmacro %}

{# The quantile is the smallest value whose cumulative share reaches p.
   `items` lists (item, variable, p). With `ties`, each has a twin, `items` places on, that holds the
   value below the quantile where several units share that. out: the domain, item, value #}
{% macro weighted_quantiles(distributions, domains, items, ties) %}
{% set d = numbered_columns("d", domains) %}
with found as (
    select {{ d }} item, min(y) as value, arg_min(if(tied, below, y), y) as lower
    from {{ distributions }}
    join ({{ constants({"item": "integer", "variable": "integer", "p": "double"}, items) }}) using (variable)
    where cumulative >= p - 1e-12
    group by all
)
select {{ d }} item, value from found
{% if ties %}
union all
select {{ d }} item + {{ items | length }}, lower from found
{% endif %}
{% endmacro %}

{# Woodruff's interval: the quantiles at the ends of an interval for the share.
   `wanted` lists (stat, variable, p, lower p, upper p). #}
{% macro woodruff_limits(distributions, statistics, domains, wanted) %}
select stat, min(y) filter (cumulative >= p - 1e-12),
    min(y) filter (low >= 0 and cumulative >= low - 1e-12), min(y) filter (cumulative >= high - 1e-12)
from {{ distributions }} as shares
join (
    select * from {{ statistics }}
    join ({{ constants({"stat": "integer", "variable": "integer", "p": "double", "low": "double", "high": "double"}, wanted) }}) using (stat)
) as wanted on shares.variable = wanted.variable and {{ same_domain("shares", "wanted", domains) }}
group by stat
{% endmacro %}
