{# Why a standard error needs care. The command, the tests and the stored macros all get their
   flags here. A flag is a code, which programs go by, and a text. A list of flags has nulls for
   those that do not apply. #}

{% from "engine/relations.sql" import constants %}
{% from "engine/values.sql" import as_label %}

{# `text` and `condition` are SQL. #}
{% macro flag(code, text, condition="true") %}
case when {{ condition }} then {'code': {{ code | literal }}, 'text': {{ text }}} end
{% endmacro %}

{% macro flag_list() %}
struct(code varchar, text varchar)[]
{% endmacro %}

{% macro flag_text(flags) %}
nullif(array_to_string(list_transform({{ flags }}, lambda one_flag: one_flag.text), '; '), '')
{% endmacro %}

{# Each statistic with its variance, its degrees of freedom, and what is known against them:

   design_df  the weight's degrees of freedom, or with `by_domain` the domain's own; for a test
              that has no `variances`, at most those of the stack's parts that the domain reaches
   df         those, or fewer if the variance comes mostly from some of its independent parts
   problem    why there is no standard error
   noise      whether the variance is 0 or rounding
   few_psus   that the interval is too narrow
   caveats    the sources of variance that the method leaves out or distorts
   concerns   these two, lost replicates, and the sources that overstate this total

   Without a query of `variances` they are null. `written` is SQL for the user's own words. #}
{% macro assessed_statistics(
    statistics, variances, support, by_weights, strata, survey, statistic, by_domain, written) %}
with measured as (
    select statistics.* replace (coalesce(constant, false) as constant),
        {% if variances %}
        coalesce(variance, 0) as variance, coalesce(dropped, 0) as dropped,
        {% else %}
        null::double as variance, 0 as dropped,
        {% endif %}
        {{ "psus" if support else "null::bigint as psus" }},
        least({{ survey.df }}::bigint{{ ", coalesce(support.df, 0)" if by_domain }}
            {{- ", by_weights.parts_df" if by_weights and not variances }}) as design_df,
        least(design_df{{ ", by_weights.combined_df" if survey.parts.by_weights }}
            {{- ", variances.combined_df" if variances }}) as df,
        {% if support and not (by_domain or survey.design.response_df) %}
        freedom,
        {% else %}
        null::bigint as freedom,
        {% endif %}
        first_psu = last_psu and first_psu <> 0 and fraction < 1 as in_one_psu,
        last_psu = 0 or (first_psu = last_psu and fraction = 1) as enumerated,
        {{ survey.design.census | literal }} as census
    from {{ statistics }} as statistics
    {% for title, query in
        {"variances": variances, "support": support, "by_weights": by_weights}.items() if query %}
    left join (
        {{ query | indent(8) }}
    ) as {{ title }} using (stat)
    {% endfor %}
    join (select "group" as stratum, fraction from ({{ strata | indent(8) }})) using (stratum)
)
select *,
    {{ variance_problem(survey, statistic) | indent }} as problem,
    {{ is_noise(statistic) | indent }} as noise,
    {{ few_psus_flag("freedom", "df", "variance") | indent }} as few_psus,
    [{{ caveat_flags(survey.caveats, statistic, written, false) | indent(8) }}]::{{ flag_list() }}
        as caveats,
    [{{ lost_replicates_flag("dropped") | indent(8) }}, few_psus,
        {{ caveat_flags(survey.caveats, statistic, written, true) | indent(8) }}] as concerns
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

{% macro noise_flag(condition="true") %}
{{ flag("no error", "'se is 0, or rounding: the design or the controls fix this'", condition) }}
{% endmacro %}

{# If the interval should be 8% wider or more; t grows by about 1.25 / df. #}
{% macro few_psus_flag(freedom, df, variance) %}
{% set text %}'few PSUs: ' || greatest({{ freedom }}, 0) || ' df, not ' || {{ df }}{% endset %}
{% set varies %}{{ variance }} is distinct from 0{% endset %}
case
    when {{ df }} < 1
        then {{ flag("no degrees of freedom", "'no degrees of freedom'", varies) }}
    when {{ freedom }} is not null and 1 / greatest({{ freedom }}, 0.5e0) - 1 / {{ df }} > 1 / 16
        then {{ flag("few PSUs", text) }}
end
{% endmacro %}

{% macro lost_replicates_flag(count) %}
{% set text %}
format('undefined in {:,} replicate{}', {{ count }}, if({{ count }} = 1, '', 's'))
{% endset %}
{% set some %}{{ count }} > 0{% endset %}
{{ flag("lost replicates", text, some) }}
{% endmacro %}

{# A source with an `excess` concerns only a total, and only if that adds much to its variance. One
   with `columns` concerns only what is written with their names. #}
{% macro caveat_flags(sources, statistic, written, with_excess) %}
{% for own in sources if own.excess is none or (with_excess and statistic == "total") %}
{% set applies %}
{% if own.columns %}
regexp_matches({{ written }}, {{ own.mention | literal }}, 'i')
{% elif own.excess is not none %}
estimate <> 0 and {{ own.excess | literal }} * estimate ** 2 / n > variance / 2
{% else %}
true
{% endif %}
{% endset %}
{{ flag(own.code, own.flag | literal, applies | trim) }},
{% endfor %}
{% if statistic == "total" %}
{{ flag("missing values", "printf('too low: no value for %.0f%% of the weight', 100 * unanswered)",
    "unanswered > 0.1") }},
{% endif %}
{% endmacro %}

{# The flags of a test that Python computes: from its lost replicates, and whether it is noise. #}
{% macro test_flags(tests) %}
select [{{ noise_flag("noise") }}, {{ lost_replicates_flag("lost") }}]
from ({{ constants({"place": "integer", "lost": "bigint", "noise": "boolean"}, tests) }})
order by place
{% endmacro %}

{# Estimates with their cv and all their `flags`, which `flag` has as one text. #}
{% macro flagged_estimates(estimates, min_n, max_cv, min_psus) %}
{% set few %}n < {{ min_n | literal }}{% endset %}
{% set wide %}cv > {{ max_cv | literal }}{% endset %}
{% set wide_text %}printf('cv > %g', {{ max_cv | literal }}){% endset %}
{% set clustered %}coalesce(psus, 0) < {{ min_psus | literal }}{% endset %}
{% set clustered_text %}'PSUs < ' || {{ min_psus | literal }}{% endset %}
select *, se / nullif(abs(estimate), 0) as cv,
    notes || [
        {{ flag("min_n", few | literal, few) }},
        {{ flag("max_cv", wide_text, wide) }},
        {{ flag("min_psus", clustered_text, clustered) }}
    ] as flags,
    {{ flag_text("flags") }} as flag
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

{# What the user wrote for a statistic, from a list of that by item. #}
{% macro words_of_item(texts) %}
({{ texts | literal }})[item]
{% endmacro %}
