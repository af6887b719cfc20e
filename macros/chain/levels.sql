{# From the values of categorical variables to terms. `variables` pairs each variable's column in
   the table of patterns with its description. #}

{% from "engine/relations.sql" import constants %}
{% from "engine/values.sql" import as_texts %}

{# The combinations of values that occur among the rows covered. #}
{% macro value_patterns(units, keys, where, weight) %}
select {{ keys | as_numbered("k") | listed }} count(*) as units,
    count(*) filter (_disposition = 'respondent') as respondents, sum({{ weight }}) as weight
from {{ units }}
where {{ where }}
group by all
having count(*) > 0
{% endmacro %}

{# out: each level of a margin as a list of texts, its units, respondents and weight #}
{% macro margin_levels(patterns, variables) %}
select {{ as_texts(variables) }}, sum(units)::bigint, sum(respondents)::bigint, sum(weight)
from {{ patterns }}
{% if variables %}
group by {{ variables | map("first") | join(", ") }}
order by {{ variables | map("first") | join(", ") }}
{% endif %}
{% endmacro %}

{# A block of margins: for each combination k1, k2, ... of their variables (`keys` in `patterns`),
   its term t1, t2, ... in each margin, and its cell. With `by_term` the cells are the terms. #}
{% macro block_patterns(patterns, keys, margins, by_term) %}
{% set columns = {"level": "varchar[]", "term": "integer"} %}
with termed as (
    select {{ keys | of("patterns") | as_numbered("k") | listed }}
        {% for _ in margins %}
        margin_{{ loop.index }}.term as t{{ loop.index }},
        {% endfor %}
    from (select distinct {{ keys | listed }} true from {{ patterns }}) as patterns
    {% for margin in margins %}
    join ({{ constants(columns, margin.terms.items() | list) | indent(8) }}
    ) as margin_{{ loop.index }} on {{ as_texts(margin.variables) }} = margin_{{ loop.index }}.level
    {% endfor %}
)
{% if by_term %}
select *, t1 as cell
{% else %}
select *,
    dense_rank() over (order by {{ numbered("t", margins | length) | join(", ") }})::integer as cell
{% endif %}
from termed
{% endmacro %}

{# The terms of each cell. Cell 0 has none. #}
{% macro block_table(patterns, width) %}
select distinct cell, {{ numbered("t", width) | listed }} from {{ patterns }}
union all
select 0{{ ", 0" * width }}
{% endmacro %}

{# What a margin's level has in the data of the variables that order or bound its collapsing. #}
{% macro level_attributes(units, variables, attributes) %}
select {{ as_texts(variables) }},
    {% for attribute in attributes %}
    min({{ attribute }}), max({{ attribute }}),
    {% endfor %}
from {{ units }}
group by all
{% endmacro %}
