select lists.*, psu from {{ ref('lists') }} as lists join {{ ref('county_psus') }} using (county)
