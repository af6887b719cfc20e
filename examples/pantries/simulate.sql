-- 3,000 counties on a grid, with about 60,000 listings. Metropolitan pantries are larger and respond less.
create table data.counties as
select range + 1 as county, ['Northeast', 'Midwest', 'South', 'West'][1 + range // 750] as region,
    ceil(exp(8.2 + 1.3 * normal('poor', county)) * if(county % 500 = 0, 40, 1))::integer as poor,
    poor > 12000 as metro,
    (poor * (5 + 5 * uniform('people', county)))::integer as people,
    (people * uniform('minority', county) ** 3)::integer as minority
from range(3000);

create table data.neighbours as
select county, county + step as neighbour
from data.counties, (values (1), (50)) as steps(step)
where county + step <= 3000 and (step = 50 or county % 50 > 0)
order by all;

create table places as
select row_number() over (order by county, number) as place, county, metro,
    uniform('open', place) < 0.68 as is_pantry,
    uniform('late', place) < 0.05 as late,
    ceil(exp(4 + 0.7 * metro::integer + 0.7 * normal('households', place)))::integer as households
from (
    select county, metro, unnest(range(ceil(poor ** 0.85 / 130 * exp(0.4 * normal('density', county)))::integer)) as number
    from data.counties
);

-- Some pantries are on a second list, and a few of those under another spelling.
create table entries as
select row_number() over (order by list, place) as listing, *,
    list = 2 and uniform('misspelt', place) < 0.15 as misspelt
from places, (values (1), (2)) as lists(list)
where list = 1 or (not late and uniform('twice', place) < 0.2);

create table data.lists as
select listing, list, row_number() over (partition by list order by place) as line, county,
    'Pantry ' || place || if(misspelt, ' Inc', '') as name
from entries where not late order by listing;

create table data.late_lists as
select listing, county, 'Pantry ' || place as name from entries where late order by listing;

create table data.outcomes as
select listing,
    case
        when misspelt then 4
        when not chance('screened', listing, 2.8 - 0.6 * metro::integer) then 0
        when not is_pantry then 1
        when chance('response', listing, 2.6 - 1.4 * metro::integer) then 2
        else 3
    end as eligresp,
    if(eligresp = 2, households, null) as households
from entries where list = 1 or misspelt order by listing;

create table data.truth as
select 'pantries' as name, null::varchar as domain, count(*)::double as value from places where is_pantry
union all
select 'households_served', 'region = ' || region, round(avg(households), 4)
from places join data.counties using (county) where is_pantry group by region
order by all;
