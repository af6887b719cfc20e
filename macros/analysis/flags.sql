{# Why a standard error needs care. The command, the tests and the stored macros all get their
   flags here. A list of flags has nulls for those that do not apply. #}

{% from "engine/relations.sql" import constants %}
{% from "engine/values.sql" import as_label %}

{# Each statistic with its variance, its degrees of freedom, and what is known against them:

   problem    why there is no standard error
   noise      whether the variance is 0 or rounding
   few_psus   that the interval is too narrow
   doubts     what the steps left against any standard error
   concerns   these two, lost replicates, and what the steps left against this total

   With `by_domain` the degrees of freedom are the domain's own. Without a query of `variances`
   they are null. #}
{% macro assessed_statistics(
    statistics, variances, support, strata, survey, statistic, by_domain) %}
with measured as (
    select statistics.* replace (coalesce(constant, false) as constant),
        {% if variances %}
        coalesce(variance, 0) as variance, coalesce(dropped, 0) as dropped,
        {% else %}
        null::double as variance, 0 as dropped,
        {% endif %}
        {% if not support %}
        null::bigint as psus, {{ survey.df }}::bigint as df, null::bigint as freedom,
        {% elif by_domain %}
        psus, least(coalesce(support.df, 0), {{ survey.df }}) as df, null::bigint as freedom,
        {% else %}
        psus, {{ survey.df }}::bigint as df, freedom,
        {% endif %}
        first_psu = last_psu and first_psu <> 0 and fraction < 1 as in_one_psu,
        last_psu = 0 or (first_psu = last_psu and fraction = 1) as enumerated,
        {{ survey.design.census | literal }} as census
    from {{ statistics }} as statistics
    {% if variances %}
    left join (
        {{ variances | indent(8) }}
    ) using (stat)
    {% endif %}
    {% if support %}
    left join (
        {{ support | indent(8) }}
    ) as support using (stat)
    {% endif %}
    join (select "group" as stratum, fraction from ({{ strata | indent(8) }})) using (stratum)
)
select *,
    {{ variance_problem(survey, statistic) | indent }} as problem,
    {{ is_noise(statistic) | indent }} as noise,
    {{ few_psus_flag("freedom", "df", "variance") | indent }} as few_psus,
    [{{ doubt_flags(survey.doubts, false) | indent(8) }}]::varchar[] as doubts,
    [{{ lost_replicates_flag("dropped") | indent(8) }}, few_psus,
        {{ doubt_flags(survey.doubts, statistic == "total") | indent(8) }}] as concerns
from measured
{% endmacro %}

{# Supplied replicates do not say which PSU a row is in; a mean that never moves gives it away. #}
{% macro variance_problem(survey, statistic) %}
{% set unmoved = "'the same in all replicates: variance cannot be estimated'" %}
case
    when estimate is null
        then 'undefined: {{ {
            "sd": "one respondent",
            "query": "the query gives no number",
        }.get(statistic, "the denominator is 0") }}'
    {% if survey.bare %}
    when psus = 1 then {{ unmoved }}
    {% else %}
    when in_one_psu then 'in one PSU: variance cannot be estimated'
    {% endif %}
    {% if survey.only_reweighted and statistic != "total" %}
    when not constant and variance <= 1e-12 * coalesce(simple, 0) then {{ unmoved }}
    {% endif %}
end
{% endmacro %}

{# A design effect below this is what is left of a fit's tolerance, not sampling error. #}
{% macro least_deff() %}
1e-6
{% endmacro %}

{# `simple` is no yardstick for a standard deviation or a query, or for a total of equal values. #}
{% macro is_noise(statistic) %}
case when constant or {{ (statistic in ("sd", "query")) | literal }}
    then variance <= (1e-7 * estimate) ** 2
    else variance <= greatest({{ least_deff() }} * simple, (1e-13 * estimate) ** 2)
end
{% endmacro %}

{% macro noise_flag() %}
'se is 0, or rounding: the design or the controls fix this'
{% endmacro %}

{# If the interval should be 8% wider or more; t grows by about 1.25 / df. #}
{% macro few_psus_flag(freedom, df, variance) %}
case
    when {{ df }} < 1
        then case when {{ variance }} is distinct from 0 then 'no degrees of freedom' end
    when {{ freedom }} is not null and 1 / greatest({{ freedom }}, 0.5e0) - 1 / {{ df }} > 1 / 16
        then 'few PSUs: ' || greatest({{ freedom }}, 0) || ' df, not ' || {{ df }}
end
{% endmacro %}

{% macro lost_replicates_flag(count) %}
case when {{ count }} = 1 then 'undefined in 1 replicate'
    when {{ count }} > 1 then format('undefined in {:,} replicates', {{ count }}) end
{% endmacro %}

{# A doubt with an `excess` concerns only a total, and only if that adds much to its variance. #}
{% macro doubt_flags(doubts, of_total) %}
{% for doubt in doubts %}
{% if doubt.excess is none %}
{{ doubt.flag | literal }},
{% elif of_total %}
if(estimate <> 0 and {{ doubt.excess | literal }} * estimate ** 2 / n > variance / 2,
    {{ doubt.flag | literal }}, null),
{% endif %}
{% endfor %}
{% endmacro %}

{# The flags of a test that Python computes: from its lost replicates, and whether it is noise. #}
{% macro test_flags(tests) %}
select [case when noise then {{ noise_flag() }} end, {{ lost_replicates_flag("lost") }}]
from ({{ constants({"place": "integer", "lost": "bigint", "noise": "boolean"}, tests) }})
order by place
{% endmacro %}

{# Estimates with their cv and all their flags as one text. #}
{% macro flagged_estimates(estimates, min_n, max_cv, min_psus) %}
select *, se / nullif(abs(estimate), 0) as cv,
    nullif(array_to_string(notes || [
        if(n < {{ min_n | literal }}, 'n < ' || {{ min_n | literal }}, null),
        if(cv > {{ max_cv | literal }}, printf('cv > %g', {{ max_cv | literal }}), null),
        if(coalesce(psus, 0) < {{ min_psus | literal }},
            'PSUs < ' || {{ min_psus | literal }}, null)
    ], '; '), '') as flag
from (
    {{ estimates | indent }}
)
{% endmacro %}

{# In their order, with `labels`, the domain as a list of texts. #}
{% macro labelled_results(results, keys, columns) %}
select *, [
    {% for key, column in zip(keys, columns) %}
    {{ as_label(key, column) | indent }},
    {% endfor %}
]::varchar[] as labels
from (
    {{ results | indent }}
)
order by stat
{% endmacro %}
