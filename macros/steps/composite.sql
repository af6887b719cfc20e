{% from "design/factors.sql" import replicate_numbers %}
{% from "engine/old.sql" import numbered_columns %}
{% from "engine/values.sql" import as_text %}

{# Combine samples that cover the same population (NALS 3 to 10). In each cell a sample gets

       factor = its merit / the sum of the merits of the samples in the cell

   so a sample that is alone in a cell keeps factor 1. Merit is a fixed share, the sample size n, or

       n / (1 + sum over levels of (n / clusters - 1) x icc x multiplier x F + relvariance of the weights)

   where F = between-cluster variance x cluster count, relative to the reference sample's (NALS 6).
   in: units, whose cell is a class of one sample   out: cell, factor, detail #}
{% macro composite_factors(units, key, weight, dictionary, by_count, sample, method, shares, levels, reference) %}
{% set cell = numbered_columns("k", by_count) ~ " true" %}
with samples as (
    select {{ key }} as cell, count(*) as n, var_pop({{ weight }}) / avg({{ weight }}) ** 2 as relvariance,
        {% for level in levels %}
        count(distinct ({{ level.unit | join(", ") }})) as clusters_{{ loop.index }},
        avg({{ level.multiplier or 1 }}) as multiplier_{{ loop.index }},
        avg({{ level.between_variance or 1 }}) * {{ "avg(" ~ level.count ~ ")" if level.count else "clusters_" ~ loop.index if level.between_variance else 1 }} as spread_{{ loop.index }},
        {% endfor %}
    from {{ units }}
    where {{ key }} <> 0
    group by {{ key }}
),
compared as (
    select *, {{ as_text("k" ~ (by_count + 1), sample.column) }} as sample,
        {% for level in levels %}
        coalesce(spread_{{ loop.index }} / nullif(any_value(spread_{{ loop.index }}) filter (sample = {{ reference | literal }}) over (partition by {{ cell }}), 0), 1) as f_{{ loop.index }},
        {% endfor %}
    from samples join {{ dictionary }} using (cell)
),
rated as (
    select *,
        1 + relvariance{% for level in levels %} + (n / clusters_{{ loop.index }} - 1) * {{ level.icc | literal }} * multiplier_{{ loop.index }} * f_{{ loop.index }}{% endfor %} as deff,
        {% if method == "fixed" %}
        case sample{% for name, share in shares.items() %} when {{ name | literal }} then {{ share | literal }}{% endfor %} end
        {% else %}
        n{{ " / deff" if method == "effective" }}
        {% endif %} as merit
    from compared
)
select cell, merit / sum(merit) over (partition by {{ cell }}) as factor,
    {% if method == "effective" %}
    printf('design effect %.4f, effective size %.1f', deff, merit){% for level in levels %}{% if level.between_variance %} || printf(', F %.4f', f_{{ loop.index }}){% endif %}{% endfor %}
    {% else %}
    null
    {% endif %} as detail
from rated
{% endmacro %}

{% macro in_every_replicate(factors, width) %}
select cell, replicate, factor from {{ factors }} cross join {{ replicate_numbers(width - 1) }}
{% endmacro %}

{% macro composite_record(units, key, before, dictionary, factors) %}
select class, null, definition, units, units, before, before * factor, factor, detail
from (select {{ key }} as cell, sum({{ before }}) as before from {{ units }} group by {{ key }})
join {{ dictionary }} using (cell)
join {{ factors }} using (cell)
{% endmacro %}
