-- Design-based estimates of a published weight, from any DuckDB client:
--
--     from survey_mean('person', income, by := region, subset := age >= 18, level := 0.95);
--
-- They read two views. _analysis.NAME has a row for each unit, with its place in the design
-- (_stages, _loadings) and its part in any calibration (_terms). _spread.NAME has a row for each respondent
-- and replicate, with its _weight. They avoid if(), which DuckDB 1.4 could not read back.
-- A statistic is the total of a, divided by the domain's total of b unless it is a total.

create or replace macro _survey_estimate(p_name, p_a, p_b, p_category, p_by, p_subset, p_level, p_kind) as table
with design as materialized (
    select w.*, case
        when p_level > 0 and p_level < 1 then survey_t_quantile((1 + p_level) / 2, w.df)
        else error('The confidence level must be between 0 and 1, such as 0.95.')
    end as t
    from _store.run_nodes as r join _store.weights as w using (node)
    where r.run = (from _store.published) and lower(r.name) = lower(p_name)
),
strata as materialized (
    select stage, "group", coefficient, units, lonely, fraction
    from _store.variance_groups where node = (select node from design)
),
_survey_units as not materialized (
    -- The view of a weight from release 0.1 has no _loadings.
    from query_table('_analysis.' || p_name)
    union all by name
    select null::double[] as _loadings where false
),
asked as materialized (
    -- Every expression is computed once, over the respondents, so that a window means one thing.
    select * from (
        select _row, _stages, _loadings, final_weight as _weight, p_subset as wanted, p_by as domain,
            p_category as category, (p_a)::double as a, (p_b)::double as b
        from _survey_units
        where _disposition = 'respondent'
    )
    where wanted and domain is not null and category is not null and a is not null and b is not null
),
sample as (
    from asked where _weight <> 0
),
source as (
    select _replicate, spread._weight, domain, category, a, b
    from (select _row, _replicate, _weight from query_table('_spread.' || p_name)) as spread
    join asked using (_row)
),
estimates as materialized (
    select domain, category, _replicate as replicate,
        sum(sum(_weight * b)) over (partition by domain, _replicate) as base,
        sum(_weight * a) / case when p_kind = 'total' then 1 else nullif(base, 0) end as estimate
    from source group by domain, category, _replicate
),
statistics as materialized (
    select row_number() over () as stat, domain, category, base, estimate, n, weighted_n, one_psu
    from estimates
    join (
        select domain, count(*) as n, sum(_weight) as weighted_n,
            min(_stages[1].unit) = max(_stages[1].unit) and min(_stages[1].unit) <> 0
                and min(_stages[1]."group") in (select "group" from strata where stage = 1 and fraction < 1) as one_psu
        from sample group by domain
    ) using (domain)
    where replicate = 0
),
replicated as (
    select stat, sum(coefficient * (estimates.estimate - statistics.estimate) ** 2) as variance
    from estimates
    join statistics using (domain, category)
    join (from _store.coefficients where node = (select node from design)) using (replicate)
    group by stat
),
scores as materialized (
    select _row, _stages, _loadings, stat,
        _weight * case when p_kind = 'total' then a else (case when sample.category = statistics.category then a else 0 end - estimate * b) / base end as z
    from sample join statistics using (domain)
    where (select replicates from design) = 0
),
terms as materialized (
    select _row, _stages, _loadings, unnest(_terms, recursive := true)
    from _survey_units
    where len(_terms) > 0
),
regression as (
    select stat, projection.term, sum(value * moment) as slope
    from (select stat, term, sum("into" * z) as moment from terms join scores using (_row) group by all) as moments
    join _store.projections as projection on source_term = moments.term and node = (select node from design)
    group by all
),
totals as materialized (
    select stage, "group", unit, stat, sum(coalesce(loading, 1) * z) as z
    from (
        select unnest(_stages, recursive := true), unnest(_loadings) as loading, stat, z, _stages[1].unit as psu from scores
        union all
        select unnest(_stages, recursive := true), unnest(_loadings), stat, -x * slope, _stages[1].unit
        from (select _stages, _loadings, term, sum("out") as x from terms group by all) join regression using (term)
    )
    where psu <> 0
    group by all
),
linearised as (
    select stat, sum(part) as variance
    from (
        select stat, coefficient * count(*) * (var_pop(z) + avg(z) ** 2 * (1 - count(*) / units)) as part
        from totals join strata using (stage, "group")
        where not lonely
        group by stage, "group", stat, coefficient, units
        union all
        select stat, coefficient * (coalesce(z, 0) - mean) ** 2
        from strata
        cross join (select stat, sum(z) / (select psus from design) as mean from totals where stage = 1 group by stat)
        left join totals using (stage, "group", stat)
        where lonely
    )
    group by stat
),
errors as (
    select statistics.*, design.df, design.t,
        case
            when design.replicates = 0 and design.problem is not null then error(design.problem)
            when one_psu then null
            else sqrt(coalesce(replicated.variance, linearised.variance, 0))
        end as se
    from statistics
    cross join design
    left join replicated using (stat)
    left join linearised using (stat)
),
intervals as (
    select *, p_kind = 'proportion' as logit,
        exp(least(t * se / nullif(greatest(estimate * (1 - estimate), 0), 0), 500)) as odds_ratio,
        estimate > 0 and estimate < 1 - 1e-14 as inside
    from errors
)
select domain, category, estimate, se,
    case when logit then case when inside and se is not null then estimate / (estimate + (1 - estimate) * odds_ratio) end else estimate - t * se end as ci_low,
    case when logit then case when inside and se is not null then estimate / (estimate + (1 - estimate) / odds_ratio) end else estimate + t * se end as ci_high,
    df, n, weighted_n
from intervals
order by domain, category;

create or replace macro survey_mean(weight, variable, "by" := 'all', subset := true, level := 0.95) as table
    select * exclude (category) from _survey_estimate(weight, variable, 1, 0, "by", subset, level, 'mean');

create or replace macro survey_total(weight, variable, "by" := 'all', subset := true, level := 0.95) as table
    select * exclude (category) from _survey_estimate(weight, variable, 1, 0, "by", subset, level, 'total');

create or replace macro survey_ratio(weight, numerator, denominator, "by" := 'all', subset := true, level := 0.95) as table
    select * exclude (category) from _survey_estimate(weight, numerator, denominator, 0, "by", subset, level, 'ratio');

create or replace macro survey_proportion(weight, variable, "by" := 'all', subset := true, level := 0.95) as table
    select * rename (category as level) from _survey_estimate(weight, 1, 1, variable, "by", subset, level, 'proportion');
