{# From the values of categorical variables to terms. #}

{# The combinations of values that occur among the rows covered. #}
{% macro patterns(units, keys, where, weight) %}
select {{ sql.keys(keys) }} count(*) as units, count(*) filter (_disposition = 'respondent') as respondents,
    sum({{ weight }}) as weight
from {{ units }}
where {{ where }}
group by all
having count(*) > 0
{% endmacro %}

{# The levels of a margin. `variables` pairs each variable's column of `patterns` with its description. #}
{% macro margin_levels(patterns, variables) %}
select [{% for key, column in variables %}{{ sql.as_text(key, column) }}{{ ", " if not loop.last }}{% endfor %}]::varchar[],
    sum(units)::bigint, sum(respondents)::bigint, sum(weight)
from {{ patterns }}
{% if variables %}
group by {{ variables | map("first") | join(", ") }}
order by {{ variables | map("first") | join(", ") }}
{% endif %}
{% endmacro %}

{# Each pattern's term in each margin, and its cell in each block of margins.
   `margins` holds each margin's variables and its (values, term) rows; `blocks` lists margin numbers. #}
{% macro pattern_terms(patterns, margins, blocks) %}
select patterns.*{% for _ in margins %}, margin_{{ loop.index }}.term as term_{{ loop.index }}{% endfor %}
    {%- for block in blocks %},
    {%+ if block | length == 1 and blocks | length == 1 and margins[block[0] - 1].complete %}term_{{ block[0] }}{% else %}dense_rank() over (order by term_{{ block | join(", term_") }})::integer{% endif %} as cell_{{ loop.index }}{% endfor %}

from {{ patterns }} as patterns
{% for margin in margins %}
join ({{ sql.constants({"level": "varchar[]", "term": "integer"}, margin.terms.items() | list) | indent }}) as margin_{{ loop.index }}
    on [{% for key, column in margin.variables %}{{ sql.as_text("patterns." ~ key, column) }}{{ ", " if not loop.last }}{% endfor %}]::varchar[] = margin_{{ loop.index }}.level
{% endfor %}
{% endmacro %}

{% macro block_table(patterns, number, margins) %}
select distinct cell_{{ number }} as cell{% for m in margins %}, term_{{ m }} as t{{ loop.index }}{% endfor %}

from {{ patterns }}
union all
select 0{{ ", 0" * margins | length }}
{% endmacro %}

{# What a margin's level has in the data of the variables that order or bound its collapsing. #}
{% macro level_attributes(units, variables, attributes) %}
select [{% for key, column in variables %}{{ sql.as_text(key, column) }}{{ ", " if not loop.last }}{% endfor %}]::varchar[],
    {%+ for a in attributes %}min({{ a }}), max({{ a }}){{ ", " if not loop.last }}{% endfor %}

from {{ units }}
group by all
{% endmacro %}
