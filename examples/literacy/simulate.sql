-- Households: 11 states and the rest of the country, each with 12 strata of PSUs. The first PSU of
-- each area is large, and certain in both samples. Every segment is a draw from the same model, so
-- the population's totals and means follow from the shares and effects below.
create table shares as
from (values
    ('age_group', '16-34', 0, 0.38, 6), ('age_group', '35-64', 0.38, 0.84, 8), ('age_group', '65+', 0.84, 1, -30),
    ('sex', 'female', 0, 0.52, 1), ('sex', 'male', 0.52, 1, 0),
    ('race', 'black', 0, 0.16, 0), ('race', 'hispanic', 0.16, 0.3, 0), ('race', 'white and other', 0.3, 1, 0),
    ('education', '0-8 years', 0, 0.12, -70), ('education', '9-12 years', 0.12, 0.58, -10), ('education', 'college', 0.58, 1, 35)
) as shares(variable, level, low, high, effect);

create table areas as
select if(range = 11, 'rest', 'state ' || chr(65 + range::integer)) as area,
    if(range = 11, 95000000, 4000000 + 900000 * range) as adults
from range(12);

-- The state samples cover ages 16 to 64 only.
create table psus as
select source, area, adults, number, number = 0 as self_representing,
    row_number() over (order by source, area, number) as psu,
    area || if(self_representing, ' large', if(source = 'national', ' ' || (number + 1) // 2, ' others')) as stratum,
    if(self_representing, 0.25, 0.75 / others) as share,
    if(self_representing, 1, 0.1) as psu_probability,
    (if(source = 'national', if(area = 'rest', 20, 22), 19) * if(self_representing, 2, 1))::integer as segments
from (
    select *, unnest(range(others + 1)) as number
    from (
        select source, area, adults, if(source = 'states', 8, if(area = 'rest', 44, 4)) as others
        from areas, (values ('national'), ('states')) as sources(source)
        where source = 'national' or area <> 'rest'
    )
);

create table drawn as
select row_number() over (order by psu, segment, dwelling) as person, *,
    pick('eligible', person, [1, 2, 2, 2, 3]) as eligible_persons,
    if(uniform('chunked', segment) < 0.02, 3, 1) as chunk_factor
from (
    select *, unnest(range(9)) as dwelling
    from (select *, 1000 * psu + unnest(range(segments)) as segment from psus)
);

create table persons as
select person, source, area, stratum, psu, segment, self_representing, self_representing as national_certainty,
    if(source = 'national', 4, 1) * 1e-4 as between_variance,
    psu_probability, 0.01 as segment_probability,
    round(segments * 9 * 2.08 * 1.05 / (adults * share * psu_probability * 0.01), 8) as dwelling_probability,
    1.05 as reserve_factor, chunk_factor, eligible_persons, traits.* exclude (person, effect),
    round(272 + effect + 5 * normal('psu', psu) + 10 * normal('segment', segment) + 45 * normal('prose', person))::integer as prose
from drawn
join (
    select person, sum(effect) as effect,
        any_value(level) filter (variable = 'age_group') as age_group, any_value(level) filter (variable = 'sex') as sex,
        any_value(level) filter (variable = 'race') as race, any_value(level) filter (variable = 'education') as education
    from drawn join shares on uniform(variable, person) >= low and uniform(variable, person) < high
    group by person
) as traits using (person)
where (source = 'national' or age_group <> '65+')
    and chance('response', person, case education when '0-8 years' then -0.1 when 'college' then 1.2 else 0.6 end);

create table reported as
select * replace (
        if(uniform('no sex', person) < 0.01, null, sex) as sex,
        if(uniform('no race', person) < 0.02, null, race) as race,
        if(uniform('no education', person) < 0.005, null, education) as education
    ),
    sex as screener_sex, if(uniform('no screener', person) < 0.1, null, race) as screener_race
from persons;

create table data.national as select * exclude (source) from reported where source = 'national' order by person;
create table data.states as select * exclude (source) from reported where source = 'states' order by person;

create table data.group_totals as
select source, area, self_representing as national_certainty,
    round(sum(adults * share) * if(source = 'states', 0.84, 1))::bigint as total
from psus group by source, area, self_representing order by all;

create table data.census as
select area, variable, level, round(adults * (high - low))::bigint as total from areas, shares order by all;

-- Prisons: 600 facilities, two of them very large. Inmates of maximum security respond less and score lower.
create table data.prisons as
select range + 1 as prison, uniform('federal', prison) < 0.1 as federal,
    pick('region', prison, ['Northeast', 'Midwest', 'South', 'West']) as region,
    if(uniform('women', prison) < 0.08, 'women', 'men') as sex_held,
    pick('security', prison, ['maximum', 'medium', 'medium', 'minimum']) as security,
    if(prison <= 2, 2500, 30 + ceil(exp(4.6 + 0.7 * normal('inmates', prison))))::integer as inmates,
    prison <= 2 or uniform('cooperates', prison) < if(security = 'maximum', 0.9, 1) as cooperates
from range(600);

create table inmates as
select row_number() over (order by prison, place) as inmate, prison, if(sex_held = 'women', 'female', 'male') as sex,
    pick('inmate race', inmate, ['black', 'black', 'hispanic', 'white and other', 'white and other']) as race,
    pick('inmate age', inmate, ['under 30', '30 or more']) as age_group,
    pick('inmate education', inmate, ['0-8 years', '9-12 years', '9-12 years', '9-12 years', 'college']) as education,
    round(250 + case education when '0-8 years' then -70 when 'college' then 35 else -10 end - 20 * (security = 'maximum')::integer + 45 * normal('inmate prose', inmate))::integer as prose,
    chance('interviewed', inmate, if(security = 'maximum', 0.8, 2.3)) as interviewed
from (select *, unnest(range(inmates)) as place from data.prisons);

create table data.rosters as select * replace (if(interviewed, prose, null) as prose) from inmates order by inmate;

create table data.male_totals as
select race, variable, level, count(*) as total
from (unpivot (select race, age_group, education from inmates where sex = 'male') on age_group, education into name variable value level)
group by all order by all;

create table data.female_totals as
select race = 'black' as black, count(*) as total from inmates where sex = 'female' group by all order by all;

create table data.truth as
select 'prose' as name, null::varchar as domain, round(272 + sum((high - low) * effect), 4)::double as value from shares
union all
select 'prose_by_education', 'education_filled = ' || level,
    round(272 + effect + (select sum((high - low) * effect) from shares where variable <> 'education'), 4)
from shares where variable = 'education'
union all
select 'prison_prose', null, round(avg(prose), 4) from inmates
order by all;
