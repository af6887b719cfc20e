select listing, psu, selection_order as psu_order
from (select listing, psu from {{ ref('listings') }} union all select listing, psu from {{ ref('found_late') }})
join {{ ref('psus') }} using (psu)
