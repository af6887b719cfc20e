-- A model is a SELECT over sources and other models. This one adds a variable for raking.
select *, case when age < 35 then '18-34' when age < 65 then '35-64' when age >= 65 then '65+' end as age_group
from {{ ref('frame') }}
