{# Combine samples that cover the same population (NALS 3 to 10). A cell is a class of one sample.
   Its columns k1, k2, ... are the `by_count` variables of the class, and then the sample. #}

{% from "design/factors.sql" import replicate_numbers %}
{% from "engine/values.sql" import as_text %}

{#: In each class a sample gets
        factor = its merit / the sum of the merits of the samples in the class
    so a sample that is alone there keeps factor 1. #}
{% macro composite_factors(merits, by_count) %}
with merits as (
    {{ merits | indent }}
)
select cell, detail,
    merit / sum(merit) over (partition by {{ numbered("k", by_count) | listed }} true) as factor
from merits
{% endmacro %}

{# Each merit macro gives the dictionary's columns, merit, and a detail for the record. #}
{% macro fixed_merits(dictionary, by_count, sample, shares) %}
select *, null as detail, case {{ sample_name(by_count, sample) }}
    {% for name, share in shares.items() %}
    when {{ name | literal }} then {{ share | literal }}
    {% endfor %}
    end as merit
from {{ dictionary }}
{% endmacro %}

{% macro size_merits(dictionary) %}
select *, null as detail, units as merit from {{ dictionary }}
{% endmacro %}

{#: The effective sample size n / deff, with
        deff = 1 + relvariance of the weights
                 + sum over levels of (n / clusters - 1) x icc x multiplier x F
    F is between-cluster variance x cluster count, relative to the reference sample's (NALS 6). #}
{% macro effective_merits(units, key, weight, dictionary, by_count, sample, levels, reference) %}
with samples as (
    select {{ key }} as cell, count(*) as n,
        var_pop({{ weight }}) / avg({{ weight }}) ** 2 as relvariance,
        {% for level in levels %}
        count(distinct ({{ level.unit | join(", ") }})) as clusters_{{ loop.index }},
        avg({{ level.multiplier or 1 }}) as multiplier_{{ loop.index }},
        {{ between_clusters(level, loop.index) }} as spread_{{ loop.index }},
        {% endfor %}
    from {{ units }}
    where {{ key }} <> 0
    group by {{ key }}
),
compared as (
    select *, {{ sample_name(by_count, sample) }} = {{ reference | literal }} as is_reference,
        {% for spread in numbered("spread_", levels | length) %}
        coalesce({{ spread }}
            / nullif(any_value({{ spread }}) filter (is_reference) over class, 0), 1)
            as f_{{ loop.index }},
        {% endfor %}
    from samples join {{ dictionary }} using (cell)
    window class as (partition by {{ numbered("k", by_count) | listed }} true)
)
select *,
    1 + relvariance
        {% for level in levels %}
        + (n / clusters_{{ loop.index }} - 1) * {{ level.icc | literal }}
            * multiplier_{{ loop.index }} * f_{{ loop.index }}
        {% endfor %}
        as deff,
    n / deff as merit,
    printf('design effect %.4f, effective size %.1f', deff, merit)
        {% for level in levels %}
        {% if level.between_variance %}
        || printf(', F %.4f', f_{{ loop.index }})
        {% endif %}
        {% endfor %}
        as detail
from compared
{% endmacro %}

{# The variance between clusters x the clusters behind it, by default those observed. #}
{% macro between_clusters(level, number) %}
{% if level.count %}
avg({{ level.between_variance or 1 }}) * avg({{ level.count }})
{% elif level.between_variance %}
avg({{ level.between_variance }}) * clusters_{{ number }}
{% else %}
1e0
{% endif %}
{% endmacro %}

{% macro sample_name(by_count, sample) %}
{{ as_text(numbered("k", by_count + 1)[-1], sample.column) }}
{% endmacro %}

{% macro in_every_replicate(factors, width) %}
select cell, replicate, factor from {{ factors }} cross join {{ replicate_numbers(width - 1) }}
{% endmacro %}

{% macro composite_record(units, key, before, dictionary, factors) %}
select class, null, definition, units, units, before, null, factor, detail
from (select {{ key }} as cell, sum({{ before }}) as before from {{ units }} group by {{ key }})
join {{ dictionary }} using (cell)
join {{ factors }} using (cell)
{% endmacro %}

{# For the postcondition: the factors as they must be if those of a class add up to 1. #}
{% macro shares_of_one(factors, dictionary, by_count, width) %}
{% set shares %}
(select cell, factor / sum(factor) over (partition by {{ numbered("k", by_count) | listed }} true)
    as factor
from {{ factors }} join {{ dictionary }} using (cell))
{%- endset %}
{{ in_every_replicate(shares, width) }}
{% endmacro %}
