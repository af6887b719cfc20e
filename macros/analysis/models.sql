{# Regression. #}

{% from "chain/terms.sql" import with_terms %}

{% macro is_not_binary(column, where) %}
{{ where }} and {{ column }} not in (0, 1)
{% endmacro %}

{# Each row's term of the estimating equations: weight x (y - fitted) x x. `values` pairs the term
   and the value of each of its entries. #}
{% macro regression_scores(fitted, blocks, values, outcome, place) %}
with fitted as (
    {{ fitted | indent }}
),
scores as (
    select _row, {{ place | listed }}
        unnest([{{ values | map("first") | join(", ") }}]) as stat,
        (_weight * {{ outcome }} - fitted) * unnest([{{ values | map("last") | join(", ") }}]) as z
    from ({{ with_terms("fitted", blocks) | indent }})
)
select * from scores where stat <> 0
{% endmacro %}

{% macro largest_predictor(fitted) %}
select max(abs(_u0)) from ({{ fitted }}) where _weight <> 0
{% endmacro %}

{% macro unweighted_variance(rows, column, where) %}
select var_pop({{ column }}) from {{ rows }} where {{ where }}
{% endmacro %}

{# A link whose slopes are those of the rows with a linear predictor within the limit. #}
{% macro moderate_rows_link(limit) %}
0e0 as fitted, if(abs(_u0) < {{ limit | literal }}, _weight, 0) as slope
{% endmacro %}
