{# What respondents answered. `column` holds a value, and `description` says what it is. #}

{% from "engine/values.sql" import as_text %}

{# For each column: how many values it has, whether they are whole, their mean, and its gaps. #}
{% macro value_facts(rows, columns) %}
select
    {% for column, description in columns.items() %}
    {% if description.numeric %}
    (count(distinct {{ column }}), bool_and({{ column }}::double % 1 = 0), avg({{ column }}),
    {% else %}
    (count(distinct {{ column }}), true, null,
    {% endif %}
        count(*) - count({{ column }})),
    {% endfor %}
from {{ rows }} where w <> 0
{% endmacro %}

{# For each column: its values in their order, as texts. #}
{% macro value_lists(rows, columns) %}
select
    {% for column, description in columns.items() %}
    list_transform(list_sort(list(distinct {{ column }})), lambda _value:
        {{ as_text("_value", description) }}),
    {% endfor %}
from {{ rows }} where w <> 0
{% endmacro %}

{# The value's place among some texts, or null. #}
{% macro place_among(column, description, values) %}
{% if description.type in ("BIGINT", "INTEGER", "DOUBLE") %}
list_position(try_cast({{ values | literal }} as {{ description.type }}[]), {{ column }})
{% else %}
list_position({{ values | literal }}::varchar[], {{ as_text(column, description) }})
{% endif %}
{% endmacro %}

{% macro is_among(column, description, values) %}
{{ place_among(column, description, values) }} is not null
{% endmacro %}

{# Without a separator the column holds lists already. #}
{% macro listed_answers(column, separator) %}
{% if separator %}
list_transform(string_split({{ column }}::varchar, {{ separator | literal }}),
    lambda _part: trim(_part))
{% else %}
{{ column }}::varchar[]
{% endif %}
{% endmacro %}

{% macro lists_answer(column, separator, answer) %}
coalesce(list_contains({{ listed_answers(column, separator) }}, {{ answer | literal }}), false)
{% endmacro %}

{# Those of some marks that occur in a column. #}
{% macro marks_in(rows, column, marks) %}
select list_filter([
    {% for mark in marks %}
    if(bool_or(contains({{ column }}::varchar, {{ mark | literal }})), {{ mark | literal }}, null),
    {% endfor %}
], lambda mark: mark is not null)
from {{ rows }}
{% endmacro %}

{% macro answers_in_lists(rows, column, separator, most) %}
select answer
from (
    select distinct unnest({{ listed_answers(column, separator) }}) as answer
    from {{ rows }} where w <> 0
)
where answer <> ''
order by try_cast(answer as double), answer limit {{ most }}
{% endmacro %}

{# Of those with an answer, the share who have one value twice. #}
{% macro repeating_share(rows, columns) %}
select coalesce(avg((list_unique(given) < list_count(given))::integer), 0)
from (
    select [{% for column, own in columns.items() %}{{ as_text(column, own) }}, {% endfor %}]
        as given
    from {{ rows }} where w <> 0
)
where list_count(given) > 0
{% endmacro %}

{# How many respondents are in some of these bases, but not in all. #}
{% macro partly_asked(rows, bases) %}
select count(*) from {{ rows }}
where w <> 0 and {{ any_of(bases) }} and not ({{ bases | join(" and ") }})
{% endmacro %}

{# For each column of a banner: how many are in the base, and how many of them meet each tick. #}
{% macro tick_counts(rows, place, base, ticks) %}
select ({{ place }})::integer as place, count(*),
    {% for tick in ticks %}
    count(*) filter ({{ tick }}),
    {% endfor %}
from {{ rows }} where w <> 0 and {{ base }} and {{ place }} is not null
group by 1 order by 1
{% endmacro %}

{% macro any_of(conditions) %}
({% for condition in conditions %}{{ condition }} or {% endfor %}false)
{% endmacro %}

{# Outcome 1 or 2 for those in the base. #}
{% macro yes_or_no(condition, base) %}
case when {{ base }} then case when {{ condition }} then 1 else 2 end end
{% endmacro %}

{# The first outcome that applies. Each is a place, with the number of outcomes before it. #}
{% macro first_outcome(places) %}
coalesce({% for place, before in places %}{{ place }} + {{ before }}, {% endfor %}null)
{% endmacro %}

{% macro only_if(condition) %}
case when {{ condition }} then 1 end
{% endmacro %}

{# From each variable's place and number of levels, the place in their crossing. #}
{% macro nested_place(places) %}
{% for place, levels in places %}({% endfor %}0
{%- for place, levels in places %} * {{ levels }} + {{ place }} - 1){% endfor %} + 1
{% endmacro %}

{# For each pair of a column and its namesake of missing codes: whether no row has both. #}
{% macro are_exclusive(rows, pairs) %}
select
    {% for value, code in pairs %}
    not bool_or({{ value | name }} is not null and {{ code | name }} is not null),
    {% endfor %}
from {{ rows }}
{% endmacro %}
