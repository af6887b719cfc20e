-- Stands in for the observers: 5 plates as served and 10 as discarded, at each mealtime visited.
select site, meal, kind, plate, observed,
    if(kind = 'served', mean_calories + 20 * (plate - 3), null) as calories,
    if(kind = 'discarded', mean_waste + 0.01 * (plate - 5.5), null) as wasted
from (
    select *, unnest(range(1, observed + 1)) as plate
    from {{ ref('mealtimes') }}, (values ('served', 5), ('discarded', 10)) as kinds(kind, observed)
    where site_status = 'complete' and meal_status = 'complete'
)
