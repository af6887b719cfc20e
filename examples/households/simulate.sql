-- Six districts, 600 areas and about 65,000 households. Poorer districts respond less. Stunting falls
-- by about 7 points between the rounds.
create table data.areas as
select range + 1 as area, district, 60 + ceil(exp(3.6 + 0.6 * normal('size', area)))::integer as census_households
from range(600)
join (values ('A', 0, 72), ('B', 72, 143), ('C', 143, 295), ('D', 295, 415), ('E', 415, 511), ('F', 511, 600)) as districts(district, first, last)
    on range >= first and range < last
order by area;

-- Some areas have grown a great deal since the census.
create table households as
select row_number() over (order by area, place) as household, area,
    (ascii(district) - 67.5) * 0.3 as hardship, hardship + 0.4 * normal('area', area) as risk
from (select *, unnest(range((census_households * if(uniform('grown', area) < 0.03, 4, 0.9 + 0.2 * uniform('drift', area)))::integer)) as place from data.areas);

create table data.dwellings as select household, area from households order by household;

create table data.residents as
select row_number() over (order by household, sampling_group, place) as person, household, sampling_group
from households, (values ('child', 1, 0.48), ('child', 2, 0.2), ('woman', 1, 0.8)) as places(sampling_group, place, share)
where uniform(sampling_group || place, household) < share
order by person;

create table poverty as
select household, round, chance('poor', household || ':' || round, risk + if(round = 1, 0.4, 0)) as poor,
    chance('home', household || ':' || round, 2.9 - 1.2 * hardship) as responded
from households, (values (1), (2)) as rounds(round);

create table health as
select person, round, sampling_group,
    chance('affected', person || ':' || round, risk + if(sampling_group = 'child', if(round = 1, -0.45, -0.78), -1.8)) as affected,
    chance('measured', person || ':' || round, 2.7 - 1.2 * hardship) as responded
from data.residents join households using (household), (values (1), (2)) as rounds(round);

create table data.household_outcomes as
select household, round, responded, if(responded, poor, null) as poor from poverty order by all;

create table data.person_outcomes as
select person, round, responded, if(responded, affected, null) as affected from health order by all;

create table data.truth as
select 'poverty_' || round as name, null::varchar as domain, round(avg(poor::integer), 4) as value from poverty group by round
union all
select if(sampling_group = 'child', 'stunting_', 'underweight_') || round, null, round(avg(affected::integer), 4) from health group by sampling_group, round
order by all;
