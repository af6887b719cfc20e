select lists.*, psu from {{ ref('late_lists') }} as lists join {{ ref('county_psus') }} using (county)
