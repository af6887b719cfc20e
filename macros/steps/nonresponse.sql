{#: Move the weight of nonrespondents to the respondents of their class (EFAS 11; NALS 15, 16).
        factor = sum over eligible units of weight x size / the same sum over respondents
    in:  cells of respondents and nonrespondents, with a sum of weight x size or of weight alone
    out: cell, replicate, factor #}
{% macro nonresponse_factors(cells, amount) %}
with cells as (
    {{ cells | indent }}
),
classes as (
    select class, replicate,
        sum({{ amount }}) as eligible,
        sum({{ amount }}) filter (disposition = 'respondent') as responding
    from cells
    group by class, replicate
)
select cell, replicate,
    if(disposition = 'respondent', coalesce(eligible / nullif(responding, 0), 1), 0) as factor
from cells
join classes using (class, replicate)
{% endmacro %}
