-- 80,000 persons in 30 strata of 10 areas. Two areas are drawn in each, and about 50 persons in those.
-- The young and the less educated respond less, and they earn less.
create table population as
select 1001 + range as person, range % 300 as area, area // 10 + 1 as stratum,
    ['North', 'East', 'South', 'West'][1 + stratum % 4] as region,
    stratum % 3 > 0 as urban,
    18 + floor(66 * uniform('age', person) ** 1.2)::integer as age,
    pick('sex', person, ['female', 'male']) as sex,
    pick('education', person, ['basic', 'secondary', 'secondary', 'tertiary']) as education,
    list_position(['basic', 'secondary', 'tertiary'], education) - 2 as schooling,
    round(exp(10.1 + 0.3 * schooling + 0.15 * urban::integer + 0.1 * normal('area', area) + 0.5 * normal('income', person)))::integer as income,
    chance('employed', person, if(age < 65, 1.2 + 0.5 * schooling, -2)) as employed,
    uniform('abroad', person) < 0.03 as abroad
from range(80000);

create table drawn as
select 1000 + row_number() over (order by area, person) as id, *, if(urban, 0.16, 0.24) as rate,
    case
        when not chance('contact', person, if(urban, 2.4, 3.2)) then 'no contact'
        when abroad then 'moved abroad'
        when chance('response', person, 0.6 + 0.5 * schooling + 0.02 * (age - 45) - 0.3 * urban::integer) then 'interview'
        else 'refusal'
    end as outcome
from population
where area in (select area from (select distinct stratum, area from population) qualify row_number() over (partition by stratum order by uniform('psu', area)) <= 2)
    and uniform('selected', person) < if(urban, 0.16, 0.24);

create table data.frame as
select id, stratum, area + 1 as psu, region, urban, age, sex, 0.2 as psu_probability, rate as person_probability, outcome
from drawn order by id;

create table data.responses as
select id, education, income, employed from drawn where outcome = 'interview' order by id;

create table data.controls as
select variable, level, count(*) as total
from (
    unpivot (
        select region, sex, education, case when age < 35 then '18-34' when age < 65 then '35-64' else '65+' end as age_group
        from population where not abroad
    ) on region, sex, education, age_group into name variable value level
)
group by all order by all;
