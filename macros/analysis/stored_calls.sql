{# The macros that are stored in the database, for any DuckDB client:

       from survey_mean('person', income, by := region, subset := age >= 18, level := 0.95);

   They compute their arguments for each respondent, as `asked`. The rest is the SQL of the command
   for that weight: see stored.sql. It is kept as text, in a macro for each weight.
   DuckDB 1.4 must be able to read the definitions, so those do not use if(). #}

{% from "analysis/stored_order.sql" import misordered_comparisons %}

{# `reserved` matches the names of the driver's columns, which the arguments must not reach. #}
{% macro estimate_definition(reserved) %}
create or replace macro _survey_estimate(
    p_name, p_kind, p_y1, p_y2, p_by, p_subset, p_level, p_run, p_mark, p_one, p_two
) as table
with _survey_units as not materialized (
    select _row as _survey_row,
        columns(lambda name: not regexp_full_match(name, {{ reserved | literal }}, 'i'))
    from query(_survey_sql(p_name, 'units', p_run, p_mark))
    where _disposition = 'respondent'
),
labels as (from query(_survey_sql(p_name, 'labels', p_run, p_mark))),
named as (
    select [alias(p_by)][1] as by_name, [alias(p_y1)][1] as y1_name, [alias(p_y2)][1] as y2_name
    from (select 1) left join (from _survey_units limit 0) on true
),
written as (
    {# Inside unnest, no part that occurs twice is replaced by a reference. #}
    select unnest([alias(p_by), alias(p_y1), alias(p_y2), alias(p_subset)]) as argument
    from (select 1) left join (from _survey_units limit 0) on true
),
misordered as (
    select min(advice) as advice from ({{ misordered_comparisons("written", "labels") | indent }})
),
request as materialized (
    select named.*, p_one::varchar as one, p_two::varchar as two, case
        when advice is not null then error(advice)
        {% for argument in ("by_name", "y1_name", "y2_name") %}
        when {{ argument }} like '''%' and {{ argument }} <> '''all'''
            and list_contains(column_names, lower({{ argument }}[2:-2]))
            then error({{ argument }} || ' is a text. Write a column without these quotes.')
        {% endfor %}
        when try_cast(p_level as double) > 0 and try_cast(p_level as double) < 1
            then try_cast(p_level as double)
        else error('The confidence level must be between 0 and 1, such as 0.95.')
    end as confidence
    from named, labels, misordered
),
asked as materialized (
    select * exclude (_e0) from (
        select _survey_row as _row, final_weight as w, p_by as d1, p_y1 as y1, p_y2 as y2,
            p_subset as _e0
        from _survey_units
    )
    where (select confidence > 0 from request) and case
        when _e0 is not null and try_cast(_e0 as boolean) is null
            then error('subset takes a condition without quotes, as in subset := age >= 18.')
        else try_cast(_e0 as boolean) end
)
from query(_survey_sql(p_name, p_kind, p_run, p_mark));
{% endmacro %}

{# These stay thin: their parameters' names would replace any column of the same name.

   DuckDB looks up what a macro names in the caller's default database. So each passes on the mark
   of its own publication, and is refused where that is another. #}
{% macro public_definitions(mark) %}
{% set options %}"by" := 'all', subset := true, level := 0.95, run := null{% endset %}
{% set rest %}"by", subset, level, run, {{ mark | literal }}{% endset %}
create or replace macro survey_mean(weight, variable, {{ options }}) as table
    from _survey_estimate(weight, 'ratio', variable, 1, {{ rest }}, null, null);

create or replace macro survey_total(weight, variable, {{ options }}) as table
    from _survey_estimate(weight, 'total', variable, 1, {{ rest }}, null, null);

create or replace macro survey_ratio(weight, numerator, denominator, {{ options }}) as table
    from _survey_estimate(weight, 'ratio', numerator, denominator, {{ rest }}, null, null);

create or replace macro survey_proportion(weight, variable, {{ options }}) as table
    from _survey_estimate(weight, 'proportion', variable, 1, {{ rest }}, null, null);

create or replace macro survey_quantile(weight, variable, probability, {{ options }}) as table
    from _survey_estimate(weight, 'quantile', variable, 1, {{ rest }}, probability, null);

create or replace macro survey_difference(
    weight, variable, {{ options }}, "first" := null, "second" := null, statistic := 'mean'
) as table
    from _survey_estimate(weight, case when statistic in ('mean', 'total')
        then statistic || ' difference' else error('statistic must be ''mean'' or ''total''.') end,
        variable, 1, {{ rest }}, "first", "second");
{% endmacro %}

{# `queries` has the text of a weight's queries by their kind. Any other gets the `refusal`. #}
{% macro weight_definition(macro, queries, refusal) %}
create or replace macro _store.{{ macro }}(p_kind) as case
    {% for kind, query in queries.items() %}
    when p_kind = {{ kind | literal }} then {{ query | literal }}
    {% endfor %}
    when true then error({{ refusal | literal }})
end
{% endmacro %}

{# `runs` pairs the names of each run, with '' for the published one, and its weights' macros.
   The result is a query, so that only the one macro that is wanted has to be read. #}
{% macro lookup_definition(runs, mark) %}
{% set wanted %}coalesce(p_run::varchar, ''){% endset %}
create or replace macro _survey_sql(p_name, p_kind, p_run, p_mark) as case
    when p_mark <> {{ mark | literal }} then error(
        'This macro belongs to another attached file. Make that the default first, with USE.')
    {% for names, macros in runs %}
    when list_contains({{ names | literal }}, {{ wanted }}) then case
        {% for weight, macro in macros.items() %}
        when lower(p_name::varchar) = lower({{ weight | literal }})
            then 'from query(_store.{{ macro }}(''' || p_kind || '''))'
        {% endfor %}
        when true then error(concat('No weight of this name is ',
            case when p_run is null then 'published' else 'in that run' end, ': ', p_name,
            '. Choose from: ', {{ macros | join(", ") | literal }}, '.'))
    end
    {% endfor %}
    when p_run is null then error('No run is published.')
    when true then error(concat('There is no run ', p_run, ' with final weights. See meta.runs.'))
end
{% endmacro %}
