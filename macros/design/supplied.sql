{# Supplied replicate weights, _r1, _r2, ..., beside the full-sample weight. #}

{% from "engine/old.sql" import added_up %}

{% macro lacks_replicates(replicates) %}
isfinite({{ added_up(replicates.columns[1:]) }}) is not true
{% endmacro %}

{# A unit's mean over the replicates should be close to its full-sample weight. For each candidate
   for that weight: its total, and its squared distance from those means. #}
{% macro supplied_facts(units, replicates, candidates) %}
{% set columns = replicates.columns[1:] %}
select [{% for column in columns %}sum({{ column }}){{ ", " if not loop.last }}{% endfor %}],
    [{% for candidate in candidates %}sum({{ candidate }}){{ ", " if not loop.last }}{% endfor %}],
    [{% for candidate in candidates %}sum((_e0 - {{ candidate }}) ** 2){{ ", " if not loop.last }}{% endfor %}],
    count(*) filter (_e0 = 0 and {{ candidates[0] }} <> 0)
from (select *, {{ added_up(columns) }} / {{ columns | length }} as _e0 from {{ units }})
where isfinite(_e0)
{% endmacro %}

{% macro only_in_full_sample(replicates, weight) %}
{{ weight }} <> 0{% for column in replicates.columns[1:] %} and {{ column }} = 0{% endfor %}
{% endmacro %}

{# What `base` does to the column that the replicates go with. Where that is 0, what it does overall. #}
{% macro rescaling_factor(value, column, overall) %}
coalesce({{ value }} / nullif({{ column }}, 0), {{ overall | literal }})
{% endmacro %}

{# A number that is the same for the rows of one PSU: a mix of their replicate factors. #}
{% macro replicate_signature(replicates) %}
round((0{% for column in replicates.columns[1:] %} + {{ column }} * {{ ((loop.index + 1) ** 0.5) | literal }}{% endfor %}) / nullif(_r0, 0), 5)
{% endmacro %}
