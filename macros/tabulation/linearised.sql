{# Linearisation for the thousands of cells of a table, without a residual for each row and cell.

   The variance of analysis/linearise.sql is a sum of squares over sets of rows: each sampling unit
   with its stratum's coefficient c, and each stratum with -c / its size.

       V(x, y) = sum over sets of coefficient x the set's total of x x its total of y

   sets: _row, "set", loading, coefficient, and whether the row is `alone` in it #}

{% from "tabulation/cells.sql" import entry_rows, slot_measures %}

{# Scores whose totals by unit say how much of each row belongs to each unit. #}
{% macro row_scores(units, place) %}
select _row, {{ place | listed }} _row as stat, 1e0 as z from {{ units }}
{% endmacro %}

{% macro variance_sets(totals) %}
with members as materialized (
    {{ totals | indent }}
),
both_kinds as (
    select stage, "group", unit, stat as _row, z as loading, coefficient from members
    union all
    select stage, "group", null, stat, sum(z), -coefficient / size from members
    group by stage, "group", stat, coefficient, size
)
select _row, dense_rank() over (order by stage, "group", unit)::integer as "set", loading,
    coefficient, count(*) over (partition by stage, "group", unit) = 1 as alone
from both_kinds where coefficient <> 0
{% endmacro %}

{# The sets of one row add to V only what that row's own squares do: `own_square` x a^2. #}
{% macro with_own_squares(rows, sets) %}
select source.*, w * w * coalesce(h, 0) as own_square
from {{ rows }} as source
left join (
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

{#: For some calibration terms t and each row: into_t, its weight in their regression, and
    with_t, by which the row's score z adds z x with_t to V(z, term t). #}
{% macro term_columns(terms, sets, wanted) %}
with own as materialized (
    select _row,
        {% for t in wanted %}
        sum(if(term = {{ t }}, "into", 0)) as into_{{ t }},
        sum(if(term = {{ t }}, "out", 0)) as out_{{ t }},
        {% endfor %}
    from {{ terms }} where term between {{ wanted | first }} and {{ wanted | last }}
    group by _row
),
totals as (
    select "set", {% for t in wanted %}sum(loading * out_{{ t }}) as x_{{ t }}, {% endfor +%}
    from own join {{ sets }} using (_row) group by "set"
),
reached as (
    select _row,
        {%+ for t in wanted %}sum(coefficient * loading * x_{{ t }}) as with_{{ t }}, {% endfor +%}
    from {{ sets }} join totals using ("set") group by _row
)
select _row,
    {% for t in wanted %}
    coalesce(into_{{ t }}, 0)::double as into_{{ t }}, coalesce(with_{{ t }}, 0) as with_{{ t }},
    {% endfor %}
from own full join reached using (_row)
{% endmacro %}

{% macro with_term_columns(rows, columns, names) %}
select source.*, {% for name in names %}w * {{ name }} as {{ name }}, {% endfor +%}
from {{ rows }} as source join {{ columns }} using (_row)
{% endmacro %}

{# V of every term with these. #}
{% macro term_products(terms, columns, wanted) %}
select term, {% for t in wanted %}sum("out" * with_{{ t }}), {% endfor +%}
from {{ terms }} join {{ columns }} using (_row) group by term
{% endmacro %}

{# What the controls' errors add to it. out: term, term, V #}
{% macro error_products(calibrations) %}
with moves as (
    {% for errors, offset in calibrations.errors %}
    select source, term + {{ offset }} as term, move from {{ errors }}
    {{ "union all" if not loop.last }}
    {% endfor %}
)
select one.term, other.term, sum(one.move * other.move)
from moves as one join moves as other using (source) group by all
{% endmacro %}
