-- Households: 11 states and the rest of the country, at about a tenth of its size.
create table areas as
select if(range = 11, 'rest', 'state ' || chr(65 + range::integer)) as area, range as place,
    if(range = 11, 334, 44) as psus
from range(12);

-- A state has a PSU that is certain in both samples, one that is certain in its own, and seven strata of six.
create table psus as
select row_number() over (order by area, number) as psu, area,
    ['Northeast', 'Midwest', 'South', 'West'][1 + if(area = 'rest', number, place) % 4] as region,
    number < if(area = 'rest', 14, 1) as national_certainty,
    if(area = 'rest', number < 14 or number // 4 % 4 < 3, number < 26) as metro,
    case
        when national_certainty then area || ' ' || number
        when area = 'rest' then region || ' ' || number // 4 % 4
        else area || if(metro, ' metro', ' other')
    end as national_stratum,
    if(area = 'rest', null, area || ' ' || if(number < 2, number, 2 + (number - 2) // 6)) as state_stratum,
    (if(national_certainty, 700, if(area <> 'rest' and number = 1, 250, 90)) * (0.6 + 0.8 * uniform('size', psu)))::integer as segments,
    if(area = 'rest', region, if(metro, 'metro', 'other')) as geography
from (select *, unnest(range(psus)) as number from areas);

-- A segment that has grown since it was measured is divided into chunks, and one is listed.
create table segments as
select 1000 * psu + number as segment, psu, 60 + floor(80 * uniform('dwellings', segment))::integer as dwellings,
    if(uniform('grown', segment) < 0.02, 2, 1) as chunks,
    uniform('minority', segment) < if(metro, 0.25, 0.1) as high_minority,
    round(4 * metro::integer + 4 * normal('psu', psu) + 10 * normal('segment', segment))::integer as effect
from (select *, unnest(range(segments)) as number from psus);

create table data.segments as
select *, floor(10000 * uniform(concat('start', getvariable('fieldwork')), segment))::integer as first_household,
    round(uniform(concat('luck', getvariable('fieldwork')), segment), 6) as luck
from segments order by segment;

create table data.psus as
select psus.* exclude (segments), psu_dwellings,
    round(uniform(concat('pair', getvariable('fieldwork')), national_stratum), 6) as stratum_random
from psus join (select psu, sum(dwellings)::integer as psu_dwellings from segments group by psu) using (psu)
order by psu;

-- Each kind of segment has its own mix of households, with the adult who would be chosen in each.
create table people as
with traits as (
    select range % 10000 as household, range >= 10000 as high_minority, range as key,
        pick('eligible', key, [1, 2, 2, 2, 3]) as eligible_persons,
        if(uniform('missed', key) < 0.001, 8, 1) as missed_factor,
        case when uniform('age', key) < 0.38 then '16-34' when uniform('age', key) < 0.84 then '35-64' else '65+' end as age_group,
        if(uniform('sex', key) < 0.52, 'female', 'male') as sex,
        if(uniform('race', key) < if(high_minority, 0.7, 0.2), pick('minority', key, ['black', 'hispanic']), 'white and other') as race,
        case when uniform('school', key) < 0.12 then '0-8 years' when uniform('school', key) < 0.58 then '9-12 years' else 'college' end as education
    from range(20000)
)
select *,
    round(272 + 45 * normal('prose', key) + case age_group when '65+' then -30 else 7 end
        + case education when '0-8 years' then -70 when 'college' then 35 else -10 end)::integer as prose
from traits;

create table data.households as
select * exclude (key) replace (
        if(uniform('no sex', key) < 0.01, null, sex) as sex,
        if(uniform('no race', key) < 0.02, null, race) as race,
        if(uniform('no education', key) < 0.003, null, education) as education
    ),
    sex as screener_sex, if(uniform('no screener', key) < 0.1, null, race) as screener_race,
    case people.education when '0-8 years' then 0.48 when 'college' then 0.77 else 0.65 end as response_chance
from people order by key;

create table population as
select * exclude (homes, each_has, effect), homes * each_has as adults, effect + level as mean_prose
from (
    select area, geography, national_certainty, high_minority, sum(dwellings * chunks) as homes,
        weighted_avg(effect, dwellings * chunks) as effect
    from segments join psus using (psu) group by all
)
join (
    select high_minority, age_group, sex, race, education, sum(eligible_persons * missed_factor) / 10000 as each_has,
        weighted_avg(prose, eligible_persons * missed_factor) as level
    from people group by all
) using (high_minority);

-- The state samples cover ages 16 to 64 only.
create table data.group_totals as
select source, area, national_certainty, round(sum(adults))::bigint as total
from population, (values ('national'), ('state')) as sources(source)
where source = 'national' or (area <> 'rest' and age_group <> '65+')
group by all order by all;

create table data.census as
select area, variable, value as level, round(sum(adults), 4) as total
from (unpivot (select area, adults, age_group, sex, race, education, geography from population)
    on age_group, sex, race, education, geography into name variable value value)
group by all order by all;

-- Prisons: 600 facilities, two of them very large. Inmates of maximum security respond less and score lower.
create table data.prisons as
select range + 1 as prison, uniform('federal', prison) < 0.1 as federal,
    pick('region', prison, ['Northeast', 'Midwest', 'South', 'West']) as region,
    if(uniform('women', prison) < 0.08, 'women', 'men') as sex_held,
    pick('security', prison, ['maximum', 'medium', 'medium', 'minimum']) as security,
    if(prison <= 2, 2500, 30 + least(ceil(exp(4.6 + 0.7 * normal('inmates', prison))), 800))::integer as inmates,
    prison <= 2 or security <> 'maximum' or responds('cooperates', prison, 2.5) as cooperates
from range(600);

create table inmates as
select row_number() over (order by prison, place) as inmate, prison, if(sex_held = 'women', 'female', 'male') as sex,
    pick('inmate race', inmate, ['black', 'black', 'hispanic', 'white and other', 'white and other']) as race,
    pick('inmate age', inmate, ['under 30', '30 or more']) as age_group,
    pick('inmate education', inmate, ['0-8 years', '9-12 years', '9-12 years', '9-12 years', 'college']) as education,
    round(250 + case education when '0-8 years' then -70 when 'college' then 35 else -10 end - 20 * (security = 'maximum')::integer + 45 * normal('inmate prose', inmate))::integer as prose,
    if(security = 'maximum', 0.8, 2.3) as willingness
from (select *, unnest(range(inmates)) as place from data.prisons);

create table data.rosters as
select * exclude (willingness) replace (if(interviewed, prose, null) as prose)
from (select *, responds('interviewed', inmate, willingness) as interviewed from inmates) order by inmate;

create table data.male_totals as
select race, variable, level, count(*) as total
from (unpivot (select race, age_group, education from inmates where sex = 'male') on age_group, education into name variable value level)
group by all order by all;

create table data.female_totals as
select race = 'black' as black, count(*) as total from inmates where sex = 'female' group by all order by all;

create table data.truth as
select name, domain, round(value, 4) as value from (
    select 'prose' as name, null::varchar as domain, weighted_avg(mean_prose, adults) as value from population
    union all
    select 'prose_by_education', 'education = ' || education, weighted_avg(mean_prose, adults) from population group by education
    union all
    select 'prose_by_state', 'area = ' || area, weighted_avg(mean_prose, adults) from population group by area
    union all
    select 'prison_prose', null, avg(prose) from inmates
    union all
    select 'all_adults_prose', null, weighted_avg(mean_prose, adults)
    from (select mean_prose, adults from population union all select prose, 1 from inmates)
)
order by all;
