select area, segment, count(*) as listed from {{ ref('listing') }} group by all
