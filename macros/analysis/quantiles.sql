{# The weighted distribution of each variable in each domain. #}
{% macro distributions(rows, domains, columns) %}
{% set d = sql.numbered_columns("d", domains) %}
select {{ d }} variable, y,
    sum(w) over (partition by {{ d }} variable order by y) / sum(w) over (partition by {{ d }} variable) as cumulative
from (
    {% for column in columns %}
    select {{ d }} {{ loop.index }} as variable, {{ column }} as y, sum(w) as w
    from {{ rows }} where {{ column }} is not null and w <> 0 group by {{ d }} {{ column }}
    {{ "union all" if not loop.last }}
    {% endfor %}
)
{% endmacro %}

{# The quantile is the smallest value whose cumulative share reaches p.
   `items` lists (item, variable, p). out: the domain, item, value #}
{% macro quantiles(distributions, domains, items) %}
select {{ sql.numbered_columns("d", domains) }} item, min(y) as value
from {{ distributions }}
join ({{ sql.constants({"item": "integer", "variable": "integer", "p": "double"}, items) }}) using (variable)
where cumulative >= p - 1e-12
group by all
{% endmacro %}

{# Woodruff's interval: the quantiles at the ends of the interval for the share at or below the estimate.
   `wanted` lists (stat, variable, p, lower p, upper p). #}
{% macro woodruff(distributions, statistics, domains, wanted) %}
select stat, min(y) filter (cumulative >= p - 1e-12),
    min(y) filter (low >= 0 and cumulative >= low - 1e-12), min(y) filter (cumulative >= high - 1e-12)
from {{ distributions }} as shares
join (
    select * from {{ statistics }}
    join ({{ sql.constants({"stat": "integer", "variable": "integer", "p": "double", "low": "double", "high": "double"}, wanted) }}) using (stat)
) as wanted on shares.variable = wanted.variable and {{ sql.same_domain("shares", "wanted", domains) }}
group by stat
{% endmacro %}
