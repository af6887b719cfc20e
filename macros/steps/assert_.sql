{# Checks on the full-sample weights. #}

{#: Kish's design effect of unequal weights, n x sum(w^2) / sum(w)^2 = 1 + CV^2, and the largest
    factor of the adjustment before. #}
{% macro deff_and_factor(units, weight, previous, where) %}
select 1 + var_pop({{ weight }}) / avg({{ weight }}) ** 2,
    max({{ weight }} / nullif({{ previous }}, 0))
from {{ units }} where {{ where }}
{% endmacro %}

{% macro smallest_class(node) %}
select min(respondents) from _store.classes
where node = {{ node }} and (respondents > 0 or after <> 0)
{% endmacro %}

{#: How many rows the recipe's own query finds among the units, and the first few. #}
{% macro offending_rows(units, columns, weight, previous, where, query) %}
with units as (
    select
        {% for c in columns if c.name | lower not in ("disposition", "weight", "previous_weight") %}
        {{ c.name | name }},
        {% endfor %}
        _disposition::varchar as disposition,
        {{ weight }} as weight, {{ previous }} as previous_weight
    from {{ units }}
    where {{ where }}
)
select count(*), min(_offending::varchar, 3) from (
{{ query }}
) as _offending
{% endmacro %}
