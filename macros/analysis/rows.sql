{# The respondents that an analysis covers: _row, their weight w, their domains d1, d2, ..., their
   values y1, y2, ..., and their place in the design. `domains` is the number of those columns. #}

{% from "engine/checks.sql" import all_present %}
{% from "engine/relations.sql" import equal_keys %}
{% from "engine/values.sql" import as_label, as_text %}

{# Each expression is computed once, over all respondents, so that a window means one thing. #}
{% macro analysed_rows(units, columns, keep, where) %}
select * exclude (_e0) from (
    select _row, {{ keep | listed }} final_weight as w,
        {% for column, expression in columns.items() %}
        {{ expression }} as {{ column }},
        {% endfor %}
        {{ where or "true" }} as _e0
    from {{ units }}
    where _disposition = 'respondent'
)
where _e0
{% endmacro %}

{% macro same_domain(left, right, domains) %}
{{ equal_keys(left, right, numbered("d", domains)) }}
{% endmacro %}

{% macro has_domain(domains) %}
{% for d in numbered("d", domains) %}{{ d }} is not null and {% endfor %}true
{% endmacro %}

{% macro undecided_count(units, where) %}
select count(*) from (select final_weight, {{ where }} as _e0 from {{ units }})
where _e0 is null and final_weight <> 0
{% endmacro %}

{% macro infinite_counts(rows, columns) %}
select {% for column in columns %}count(*) filter (not isfinite({{ column }})), {% endfor +%}
from {{ rows }}
{% endmacro %}

{% macro missing_count(rows, columns) %}
select count(*) filter (w <> 0 and not ({{ all_present(columns) }})) from {{ rows }}
{% endmacro %}

{# The values that a proportion has a row for, in every domain. #}
{% macro observed_levels(rows, column) %}
select distinct {{ column }} from {{ rows }} where {{ column }} is not null and w <> 0
{% endmacro %}

{# out: the first of them in their order, as text and by label #}
{% macro levels_of(rows, column, description, most) %}
select {{ as_text(column, description) }}, {{ as_label(column, description) }}
from ({{ observed_levels(rows, column) }})
order by {{ column }} limit {{ most }}
{% endmacro %}

{% macro level_indicator(column, description, value) %}
{% if description.type in ("BIGINT", "INTEGER", "DOUBLE") %}
({{ column }} = {{ value | literal }}::{{ description.type }})::double
{% else %}
({{ as_text(column, description) }} = {{ value | literal }})::double
{% endif %}
{% endmacro %}

{# The rows, with a column v1, v2, ... for each item of a query of (domain, item, value). #}
{% macro with_domain_values(rows, values, domains, count) %}
select source.*, {{ numbered("v", count) | listed }}
from {{ rows }} as source
join (
    select {{ numbered("d", domains) | listed }}
        {% for item in range(1, count + 1) %}
        any_value(value) filter (item = {{ item }}) as v{{ item }},
        {% endfor %}
    from ({{ values | indent }}) group by all
) as found on {{ same_domain("source", "found", domains) }}
{% endmacro %}

{% macro domain_means(rows, domains, columns) %}
{% for column in columns %}
select {{ numbered("d", domains) | listed }} {{ loop.index }} as item,
    sum(w * {{ column }}) / sum(w) as value
from {{ rows }} where {{ column }} is not null group by all
{{ "union all" if not loop.last }}
{% endfor %}
{% endmacro %}

{% macro weight_facts(units) %}
select count(*), sum(final_weight), min(final_weight), max(final_weight), sum(final_weight ** 2)
from {{ units }} where _disposition = 'respondent' and final_weight <> 0
{% endmacro %}

{# For each expression, whether it has only a few values, and those whole. #}
{% macro are_codes(relation, values, few) %}
select
    {% for value in values %}
    coalesce(bool_and({{ value }} = round({{ value }})), true)
        and count(distinct {{ value }}) <= {{ few }},
    {% endfor %}
from {{ relation }}
{% endmacro %}
