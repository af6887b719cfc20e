{# Sums of statistics, each times a number: a difference, or a standardised mean.

   multipliers: contrast, stat, multiplier. Each contrast comes out as a `stat`. #}

{% from "analysis/flags.sql" import flag %}
{% from "analysis/rows.sql" import same_domain %}
{% from "engine/relations.sql" import constants %}
{% from "engine/values.sql" import as_texts %}

{#: A contrast's deviation is that of its parts. It has none in a replicate where one has none. #}
{% macro contrast_deviations(deviations, multipliers) %}
select contrast as stat, replicate,
    case when count(deviation) = count(*) then sum(multiplier * deviation) end as deviation
from (
    {{ deviations | indent }}
)
join {{ multipliers }} using (stat)
group by contrast, replicate
{% endmacro %}

{# The same for linearisation's totals by unit. #}
{% macro contrast_totals(totals, multipliers) %}
select stage, "group", unit, contrast as stat, sum(multiplier * z) as z, coefficient, size
from (
    {{ totals | indent }}
)
join {{ multipliers }} using (stat)
group by stage, "group", unit, contrast, coefficient, size
{% endmacro %}

{% macro one_difference(first, second) %}
{{ constants({"contrast": "integer", "stat": "integer", "multiplier": "double"},
    [[1, first, -1], [1, second, 1]]) }}
{% endmacro %}

{# A row's class of a standard population, as a list of texts. `variables` pairs each expression
   with its column. #}
{% macro standard_class(variables) %}
case when {% for value, _ in variables %}({{ value }}) is not null and {% endfor %}true
    then {{ as_texts(variables) }} end
{% endmacro %}

{# The rows that have a class, with its number as their last domain. #}
{% macro classed_rows(rows, column, domains, classes) %}
select *, list_position({{ classes | literal }}, {{ column }}) as d{{ domains }}
from {{ rows }} where {{ column }} is not null
{% endmacro %}

{# Each statistic of a class counts by the class's share of the standard. #}
{% macro standard_multipliers(crude, within, domains, shares) %}
select crude.stat as contrast, within.stat,
    ({{ shares | literal }})[within.d{{ domains + 1 }}] as multiplier
from {{ within }} as within
join {{ crude }} as crude
    on within.item = crude.item and {{ same_domain("within", "crude", domains) }}
where multiplier > 0
{% endmacro %}

{#: Direct standardisation: estimate = sum over classes of standard share x the class's estimate.
    A domain that lacks a class has none. `names` are those of the classes that have a share. #}
{% macro standardised_statistics(crude, within, multipliers, class, names) %}
{% set lacking %}
list_filter({{ names | literal }}::varchar[], lambda name, place:
    name is not null and not coalesce(list_contains(parts.present, place), false))
{% endset %}
select crude.* replace (if({{ lacking }} = [], parts.estimate, null) as estimate,
    parts.simple as simple), {{ lacking }} as lacking, some_lonely, all_lonely
from {{ crude }} as crude
left join (
    select contrast, sum(multiplier * estimate) as estimate,
        sum(multiplier ** 2 * simple) as simple,
        coalesce(list({{ class }}) filter (estimate is not null), []) as present,
        bool_or(first_psu = last_psu and first_psu <> 0) as some_lonely,
        bool_and(first_psu = last_psu and first_psu <> 0) as all_lonely
    from {{ within }} join {{ multipliers }} using (stat)
    group by contrast
) as parts on crude.stat = contrast
{% endmacro %}

{# A class in one PSU adds nothing to the variance, though it should. #}
{% macro with_class_flags(assessed) %}
{% set lonely %}
[{{ flag("class in one PSU", "'se may be too small: a class of the standard is in one PSU'",
    "some_lonely and not census") }}]
{% endset %}
select * replace (concerns || {{ lonely }} as concerns, caveats || {{ lonely }} as caveats, case
    when lacking <> [] then 'undefined: the domain lacks the class ' || lacking[1]
    when all_lonely and not (census or enumerated)
        then 'each class is in one PSU: variance cannot be estimated'
    else problem end as problem)
from (
    {{ assessed | indent }}
)
{% endmacro %}
