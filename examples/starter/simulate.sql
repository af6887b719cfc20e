create table data.sample as
select id, region, cluster, sex, age_group, probability, status,
    if(status = 'complete', round(exp(10.2 + 0.3 * (age_group = '35-64')::integer + 0.4 * normal('income', id)))::integer, null) as income
from (
    select range + 1 as id, if(range < 240, 'north', 'south') as region, range // 20 + 1 as cluster,
        pick('sex', id, ['female', 'male']) as sex,
        pick('age', id, ['18-34', '35-64', '35-64', '65+']) as age_group,
        if(region = 'north', 0.004, 0.002) as probability,
        if(chance('response', id, if(age_group = '18-34', 0.2, 1.4)), 'complete', 'refused') as status
    from range(400)
)
order by id;

create table data.controls as
from (values
    ('sex', 'female', 71400), ('sex', 'male', 68600),
    ('age_group', '18-34', 38000), ('age_group', '35-64', 69000), ('age_group', '65+', 33000)
) as controls(variable, level, total);
