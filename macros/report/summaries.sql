{# Summaries for the report. None returns a respondent's own row. #}

{% macro disposition_counts(table, weight) %}
select _disposition::varchar, count(*), sum({{ weight }})
from {{ table }}
group by _disposition
order by _disposition
{% endmacro %}

{% macro weight_quantiles(table, weight, respondents_only) %}
select quantile_cont({{ weight }}, [0.05, 0.25, 0.5, 0.75, 0.95])
from {{ table }}
where {{ weight }} <> 0{% if respondents_only %} and _disposition = 'respondent'{% endif %}
{% endmacro %}

{# Respondents' weights in bins of equal width.   out: start, width, count #}
{% macro weight_histogram(table, weight, bins) %}
with weights as (
    select {{ weight }} as w
    from {{ table }}
    where {{ weight }} <> 0 and _disposition = 'respondent'
),
extent as (
    select min(w) as low, greatest(max(w) - min(w), 1e-3 * abs(max(w))) / {{ bins }} as width
    from weights
)
select low + width * least(floor((w - low) / width), {{ bins - 1 }}) as start, width, count(*)
from weights cross join extent
group by all
order by start
{% endmacro %}
