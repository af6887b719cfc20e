{# A step that the project defines, under the contract in chain/cells.sql. #}

{#: The factors that the project's own macro gives each cell in each replicate. #}
{% macro returned_factors(query) %}
select cell::integer as cell, replicate::bigint as replicate, factor::double as factor from (
{{ query }}
)
{% endmacro %}

{# What is wrong with them, if anything. out: cell, replicate, the fault in words #}
{% macro factor_faults(cells, factors) %}
with returned as (
    select cell, replicate, count(*) as times, min(factor) as factor from {{ factors }} group by all
)
select cell, replicate, case
    when times > 1 then 'more than one factor'
    when times is null then 'no factor'
    when factor < 0 then 'a negative factor'
    else 'a factor that is missing or not finite' end
from {{ cells }}
left join returned using (cell, replicate)
where times > 1 or (weight <> 0 and (isfinite(factor) and factor >= 0) is not true)
order by replicate, cell limit 1
{% endmacro %}

{# With 1 for cells that have no weight in a replicate. #}
{% macro completed_factors(cells, factors) %}
select cell, replicate, if(weight = 0, 1, factor) as factor
from (select cell, replicate, weight from {{ cells }})
left join {{ factors }} using (cell, replicate)
{% endmacro %}

{# What a replicate's first weight is multiplied by to give its replicate factor. #}
{% macro unit_count(replicates) %}
{{ "coalesce(1 / nullif(_r0, 0), 0)" if replicates.kind == "supplied" else "1" }}
{% endmacro %}

{% macro factors_as_weights(units, replicates) %}
select * replace (
    {% for column in replicates.factor_columns %}
    {{ column }} as _r{{ loop.index0 }},
    {% endfor %}
)
from {{ units }}
{% endmacro %}

{% macro with_replicate_units(cells, counts) %}
select cells.*, if(cells.replicate = 0, units, counts.weight)::double as replicate_units
from (
    {{ cells | indent }}
) as cells
join {{ counts }} as counts on cells.cell = counts.cell and cells.replicate = counts.replicate
{% endmacro %}

{# Whether the full sample's factors change when some columns of `cells` do, each cell's and each
   column's by its own small share. #}
{% macro changed_factors(query, factors, columns) %}
with cells as (
    select * replace (
        {% for column in columns %}
        {{ column | name }} * (1 + (1 + sin(cell * {{ loop.index }} + 1)) / 1000)
            as {{ column | name }},
        {% endfor %}
    )
    from temp.cells where replicate = 0
)
select count(*) > 0
from (
{{ query }}
) as tried
join {{ factors }} as own using (cell, replicate)
where abs(tried.factor - own.factor) > 1e-9 * own.factor
{% endmacro %}
