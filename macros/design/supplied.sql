{# Supplied replicate weights, _r1, _r2, ..., beside the full-sample weight. #}

{% macro lacks_replicates(replicates) %}
isfinite({{ replicates.columns[1:] | join(" + ") }}) is not true
{% endmacro %}

{# A unit's mean over the replicates, _e0, should be close to its full-sample weight.
   out: each replicate's total; for each candidate for that weight, its total, and its squared
   distance from those means; the number of units that only the full sample has #}
{% macro supplied_facts(units, replicates, candidates) %}
{% set columns = replicates.columns[1:] %}
with averaged as (
    select *, ({{ columns | join(" + ") }}) / {{ columns | length }} as _e0 from {{ units }}
)
select [{% for column in columns %}sum({{ column }}), {% endfor %}],
    [{% for candidate in candidates %}sum({{ candidate }}), {% endfor %}],
    [{% for candidate in candidates %}sum((_e0 - {{ candidate }}) ** 2), {% endfor %}],
    count(*) filter (_e0 = 0 and {{ candidates[0] }} <> 0)
from averaged
where isfinite(_e0)
{% endmacro %}

{% macro only_in_full_sample(replicates, weight) %}
{{ weight }} <> 0{% for column in replicates.columns[1:] %} and {{ column }} = 0{% endfor %}
{% endmacro %}

{# What `base` does to the column that the replicates go with. Where that is 0, what it does
   overall. #}
{% macro rescaling_factor(value, column, overall) %}
coalesce({{ value }} / nullif({{ column }}, 0), {{ overall | literal }})
{% endmacro %}

{# A number that is the same for the rows of one PSU: a mix of their replicate factors. #}
{% macro replicate_signature(replicates) %}
round((0
    {% for column in replicates.columns[1:] %}
    + {{ column }} * {{ ((loop.index + 1) ** 0.5) | literal }}
    {% endfor %}
) / nullif(_r0, 0), 5)
{% endmacro %}
