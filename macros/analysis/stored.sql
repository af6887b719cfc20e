{# The queries of the stored macros. analysis/stored.py puts the commands' own SQL in them.

   in: `asked`, `request` and `labels`: see stored_calls.sql #}

{% from "analysis/flags.sql" import flag, flag_text, noise_flag %}
{% from "analysis/quantiles.sql" import weighted_distributions, weighted_quantiles %}
{% from "analysis/rows.sql" import observed_levels, with_domain_values %}
{% from "analysis/stored_labels.sql" import label_of %}
{% from "analysis/student.sql" import critical_values %}

{% macro as_finite(value) %}
case
    when {{ value }} is not null and try_cast({{ value }} as double) is null
        then error(concat('The variable must be a number, but holds ', {{ value }}, '.'))
    when not isfinite(try_cast({{ value }} as double)) then error(
        'A value is infinite or not a number. To leave out a division by 0, use nullif.')
    else try_cast({{ value }} as double)
end
{% endmacro %}

{# The rows asked for, with the columns `keep` of the weight's table. #}
{% macro asked_numbers(table, keep) %}
select asked.* replace ({{ as_finite("y1") }} as y1, {{ as_finite("y2") }} as y2),
    {{ keep | of("kept") | listed }}
from asked join {{ table }} as kept on asked._row = kept._row
{% endmacro %}

{# The command has an item for each level of a proportion. Here the levels are not known in advance,
   so each row stands once for each, as a second domain. #}
{% macro asked_levels(table, keep) %}
select asked.* replace ((asked.y1 = levels.y1)::double as y1), levels.y1 as d2,
    {{ keep | of("kept") | listed }}
from asked join {{ table }} as kept on asked._row = kept._row
cross join ({{ observed_levels("asked", "y1") }}) as levels
{% endmacro %}

{% macro requested_level() %}
(select confidence from request)
{% endmacro %}

{% macro requested_words() %}
(select string_agg(argument, ' ') from written)
{% endmacro %}

{% macro requested_quantile() %}
select 1 as item, 1 as variable, case when try_cast(one as double) between 0 and 1 then one::double
    else error('The probability must be one number between 0 and 1, such as 0.5.') end as p
from request
{% endmacro %}

{# The rows, with their domain's quantile as v1 and the value below any tie there as v2. #}
{% macro quantile_steps(numbers) %}
numbers as materialized ({{ numbers }}
),
distributions as materialized ({{ weighted_distributions("numbers", 1, ["y1"]) }}
),
analysed as materialized ({{ with_domain_values("numbers",
    weighted_quantiles("distributions", 1, requested_quantile(), 1), 1, 2) }}
)
{% endmacro %}

{% macro plain_steps(rows, levels) %}
analysed as {{ "not materialized" if levels else "materialized" }} ({{ rows }}
)
{% endmacro %}

{# What the command keeps in temporary tables. #}
{% macro statistic_steps(steps, statistics, recentred) %}
{{ steps }},
first_statistics as materialized ({{ statistics }}
),
all_statistics as materialized ({{ recentred }}
)
{% endmacro %}

{% macro stored_estimates(steps, estimates, kind) %}
with {{ steps }}
select d1 as domain, {{ {"proportion": "d2 as level,", "quantile": "p as level,"}.get(kind, "") }}
    estimate, se, ci_low, ci_high, df, n, weighted_n, deff, cv, flag,
    {{ label_of("d1::varchar", "by_name") }} as domain_label,
    {% if kind == "proportion" %}
    {{ label_of("d2::varchar", "y1_name") }} as level_label,
    {% endif %}
from ({{ estimates }}
)
cross join request
cross join labels
order by stat
{% endmacro %}

{# By its label if any domain has that, and else by its code. #}
{% macro is_named(side, wanted) %}
if({{ wanted }} in (select label from sides), {{ wanted }} = {{ side }}.label,
    {{ wanted }} = {{ side }}.d1::varchar
    or try_cast({{ wanted }} as double) = try_cast({{ side }}.d1::varchar as double))
{% endmacro %}

{# The second minus the first, as `test difference` has it: for the domains that are named, or
   for every pair. `parts` are the deviations or the totals by unit that both variances need. #}
{% macro stored_differences(steps, parts, assessed, variances, survey) %}
with {{ steps }},
parts as materialized ({{ parts }}
),
sides as materialized (
    select measured.*, {{ label_of("d1::varchar", "by_name") }} as label,
        if(problem is null, if(noise, caveats, concerns), [{{ flag("problem", "problem") }}])
            as notes
    from ({{ assessed }}
    ) as measured, request, labels
),
pairs as materialized (
    select row_number() over (order by x.stat, y.stat) as contrast, x, y
    from sides as x, sides as y, request
    where if(one is null and two is null, x.stat < y.stat, x.stat <> y.stat)
        and (one is null or {{ is_named("x", "one") }})
        and (two is null or {{ is_named("y", "two") }})
),
multipliers as (
    select contrast, unnest([x.stat, y.stat]) as stat, unnest([-1e0, 1e0]) as multiplier from pairs
),
differences as materialized (
    select contrast, x, y, y.estimate - x.estimate as estimate, x.noise and y.noise as fixed,
        least({{ survey.df }} - 1, x.design_df, y.design_df,
            {{ "least(x.df, y.df)" if survey.parts.by_weights else "combined_df" }} - 1) as df,
        case when coalesce(x.problem, y.problem) is not null or x.dropped + y.dropped > 0 then null
            when fixed or coalesce(variance, 0) <= 1e-12 * (x.variance + y.variance) then 0
            else sqrt(variance) end as se,
        [{{ noise_flag("se = 0") }}] || x.notes || y.notes as notes
    from pairs left join ({{ variances }}
    ) on contrast = stat
    union all by name
    select error(if(by_name = '''all''', 'Name the domains to compare, as in by := sex.',
        concat('There are no such two domains. These have a value: ',
            (select string_agg(label, ', ' order by stat) from sides), '.')))::bigint as contrast
    from request where not exists (from pairs)
)
select x.d1 as "first", y.d1 as "second", x.estimate as first_estimate,
    y.estimate as second_estimate, estimate, se,
    estimate - t * se as ci_low, estimate + t * se as ci_high,
    estimate / nullif(se, 0) as statistic, df,
    2 * _survey_t_tail(abs(statistic), df) as p_value,
    {{ flag_text("list_filter(notes, lambda note, place: list_position(notes, note) = place)") }}
        as flag,
    x.label as first_label, y.label as second_label
from differences
left join ({{ critical_values("differences", requested_level()) }}) using (df)
order by contrast
{% endmacro %}

{% macro stored_projection(node) %}
select term, source_term, value from _store.projections where node = {{ node }}
{% endmacro %}
