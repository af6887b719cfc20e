-- Stands in for the interviews: only sampled listings reveal their outcome.
select * from {{ ref('outcomes') }}
where listing in (select listing from {{ ref('primary') }} union all select listing from {{ ref('secondary') }})
