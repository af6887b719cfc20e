{# From the values of categorical variables to terms. #}

{% from "engine/old.sql" import numbered_columns %}
{% from "engine/relations.sql" import constants %}
{% from "engine/values.sql" import as_text %}

{# The combinations of values that occur among the rows covered. #}
{% macro value_patterns(units, keys, where, weight) %}
select {{ keys | as_numbered("k") | listed }} count(*) as units, count(*) filter (_disposition = 'respondent') as respondents,
    sum({{ weight }}) as weight
from {{ units }}
where {{ where }}
group by all
having count(*) > 0
{% endmacro %}

{# The levels of a margin. `variables` pairs each variable's column of `patterns` with its description. #}
{% macro margin_levels(patterns, variables) %}
select [{% for key, column in variables %}{{ as_text(key, column) }}{{ ", " if not loop.last }}{% endfor %}]::varchar[],
    sum(units)::bigint, sum(respondents)::bigint, sum(weight)
from {{ patterns }}
{% if variables %}
group by {{ variables | map("first") | join(", ") }}
order by {{ variables | map("first") | join(", ") }}
{% endif %}
{% endmacro %}

{# A block of margins: for each combination k1, k2, ... of their variables (`keys` in `patterns`),
   its term t1, t2, ... in each margin, and its cell. With `by_term` the cells are the terms. #}
{% macro block_patterns(patterns, keys, margins, by_term) %}
select *, {% if by_term %}t1{% else %}dense_rank() over (order by {{ numbered_columns("t", margins | length) }} true)::integer{% endif %} as cell
from (
    select {% for key in keys %}patterns.{{ key }} as k{{ loop.index }}, {% endfor %}
        {%- for _ in margins %}margin_{{ loop.index }}.term as t{{ loop.index }}{{ ", " if not loop.last }}{% endfor %}

    from (select distinct {{ (keys + ["true"]) | join(", ") }} from {{ patterns }}) as patterns
    {% for margin in margins %}
    join ({{ constants({"level": "varchar[]", "term": "integer"}, margin.terms.items() | list) | indent(8) }}) as margin_{{ loop.index }}
        on [{% for key, column in margin.variables %}{{ as_text("patterns." ~ key, column) }}{{ ", " if not loop.last }}{% endfor %}]::varchar[] = margin_{{ loop.index }}.level
    {% endfor %}
)
{% endmacro %}

{% macro block_table(patterns, width) %}
select distinct cell{% for m in range(1, width + 1) %}, t{{ m }}{% endfor %}

from {{ patterns }}
union all
select 0{{ ", 0" * width }}
{% endmacro %}

{# What a margin's level has in the data of the variables that order or bound its collapsing. #}
{% macro level_attributes(units, variables, attributes) %}
select [{% for key, column in variables %}{{ as_text(key, column) }}{{ ", " if not loop.last }}{% endfor %}]::varchar[],
    {%+ for a in attributes %}min({{ a }}), max({{ a }}){{ ", " if not loop.last }}{% endfor %}

from {{ units }}
group by all
{% endmacro %}
