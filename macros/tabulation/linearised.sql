{# Linearisation for the thousands of cells of a table, without a residual for each row and cell.

   The variance of analysis/linearise.sql is a sum of squares over sets of rows: each sampling unit
   with its stratum's coefficient c, and each stratum with -c / its size.

       V(x, y) = sum over sets of coefficient x the set's total of x x its total of y

   sets: _row, "set", part, loading, coefficient, and whether the row is `alone` in it. The terms
   of analysis/adjustments.sql are in the sets too, each as the row -term. #}

{% from "analysis/parts.sql" import with_part %}
{% from "tabulation/cells.sql" import entry_rows, slot_measures %}

{# Scores whose totals by unit say how much of each row belongs to each unit. #}
{% macro row_scores(rows, place) %}
select _row, {{ place | listed }} _row as stat, 1e0 as z from {{ rows }}
{% endmacro %}

{% macro term_scores(totals) %}
select stage, "group", unit, -term as stat, sum(x) as z from ({{ totals | indent }}) group by all
{% endmacro %}

{% macro variance_sets(totals, parts) %}
with members as materialized (
    {% for query in totals %}
    ({{ with_part(query, parts) | indent }}){{ " union all" if not loop.last }}
    {% endfor %}
),
both_kinds as (
    select stage, "group", unit, part, stat as _row, z as loading, coefficient from members
    union all
    select stage, "group", null, part, stat, sum(z), -coefficient / size from members
    group by stage, "group", part, stat, coefficient, size
)
select _row, dense_rank() over (order by stage, "group", unit)::integer as "set", part, loading,
    coefficient,
    _row >= 0 and count(*) filter (_row >= 0) over (partition by stage, "group", unit) = 1 as alone
from both_kinds where coefficient <> 0
{% endmacro %}

{% macro parts_of(sets) %}
select distinct part from {{ sets }} order by part
{% endmacro %}

{% macro sets_of_part(sets, part) %}
select * from {{ sets }} where part = {{ part }}
{% endmacro %}

{# The sets of one row add to V only what that row's own squares do: `own_square` x a^2. #}
{% macro with_own_squares(rows, sets) %}
select source.*, w * w * h as own_square
from {{ rows }} as source
join (
    select _row, sum(coefficient * loading ** 2) as h from {{ sets }} where alone group by _row
) using (_row)
{% endmacro %}

{#: What the other sets add to V, within one banner: of a slot with itself (1) and with its
    base (2), in each pair of columns. out: kind, slot, column, column, V #}
{% macro shared_products(rows, sets, entries, slots, banner) %}
{% set members %}
(select source.*, "set", loading, coefficient
from {{ rows }} as source join {{ sets }} using (_row) where not alone and {{ banner }} is not null)
{% endset %}
with totals as materialized (
    select "set", slot, measure, counts, k, coefficient, total
    from (
        select "set", slot, {{ banner }} as k, any_value(coefficient) as coefficient,
            sum(loading * w * a) as total
        from ({{ entry_rows(members, entries) | indent(12) }})
        group by "set", slot, {{ banner }}
    )
    join ({{ slot_measures(slots) | indent(8) }}) using (slot)
),
bases as materialized (
    select "set", measure, k, sum(total) as total from totals where counts group by all
)
select 1, slot, one.k, other.k, sum(one.coefficient * one.total * other.total)
from totals as one join totals as other using ("set", slot) group by slot, one.k, other.k
union all
select 2, slot, one.k, other.k, sum(coefficient * one.total * other.total)
from totals as one join bases as other using ("set", measure) group by slot, one.k, other.k
{% endmacro %}

{% macro terms_in_sets(sets) %}
select "set", -_row as term, loading as value, coefficient from {{ sets }} where _row < 0
{% endmacro %}

{% macro terms_of(entries) %}
select distinct term from {{ entries }} order by term
{% endmacro %}

{# A column for each wanted term, by row or by set. #}
{% macro term_columns(entries, key, wanted) %}
select {{ key }},
    {% for t in wanted %}
    sum(if(term = {{ t }}, value, 0))::double as x_{{ t }},
    {% endfor %}
from {{ entries }} where term between {{ wanted | first }} and {{ wanted | last }}
group by {{ key }}
{% endmacro %}

{#: A row's score z adds z x x_t to V(z, term t), where x_t comes from the sets that it is in. #}
{% macro reached_rows(sets, columns, wanted) %}
select _row, {% for t in wanted %}sum(coefficient * loading * x_{{ t }}) as x_{{ t }}, {% endfor +%}
from {{ sets }} join {{ columns }} using ("set")
where _row >= 0
group by _row
{% endmacro %}

{% macro with_term_columns(rows, columns, wanted) %}
select source.*, {% for t in wanted %}w * x_{{ t }} as x_{{ t }}, {% endfor +%}
from {{ rows }} as source join ({{ columns | indent }}) using (_row)
{% endmacro %}

{# V of every term with these. #}
{% macro term_products(entries, columns, wanted) %}
select term, {% for t in wanted %}sum(coefficient * value * x_{{ t }}), {% endfor +%}
from {{ entries }} join {{ columns }} using ("set") group by term
{% endmacro %}
