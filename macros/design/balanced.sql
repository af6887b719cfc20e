{# Replicates from the rows of a Hadamard matrix.

   in:  active units; signs (line, signs), without the line of ones
   out: unit, factors #}

{% from "engine/relations.sql" import constants %}

{# `lines` lists each line's number and its signs as text, such as '+-+-'. #}
{% macro hadamard_lines(lines) %}
select line, list_transform(string_split(text, ''), lambda sign: if(sign = '+', 1, -1)) as signs
from (
    {{ constants({"line": "bigint", "text": "varchar"}, lines) | indent }}
)
{% endmacro %}

{#: Balanced half samples. With k = 1 - rho (1 for BRR) and h the stratum's sign, the factors are

        in a pair:              1 + k h and 1 - k h
        in a stratum of three:  1 + k h sqrt(2) for one PSU, 1 - k h / sqrt(2) for the other two

    A squared difference counts 1 / (R k^2). #}
{% macro half_sample_factors(active, signs, count, rho) %}
select unit, list_transform(signs, lambda h:
    1 + {{ (1 - rho) | literal }} * h * if(rank = 1, sqrt(size - 1), -1 / sqrt(size - 1))
) as factors
from {{ active }}
join {{ signs }} on start % {{ count - 1 }} = line
{% endmacro %}

{#: Successive differences (Fay and Train):

        factor = 1 + (h[a] - h[b]) / sqrt(8)

    where a is the unit's line of the matrix and b that of the next unit, the first following the
    last of a stratum. Each pass through the lines takes a longer stride. A squared difference
    counts 4 / R. #}
{% macro successive_difference_factors(active, signs, count) %}
{% set lines = count - 1 %}
with assigned as (
    select unit, stratum, rank, start + rank - 1 as place,
        1 + place // {{ lines }} % {{ lines - 1 }} as stride,
        (place % {{ lines }}) * stride % {{ lines }} as a
    from {{ active }}
),
chained as (
    select unit, a, coalesce(lead(a) over in_order, first_value(a) over in_order) as b
    from assigned
    window in_order as (partition by stratum order by rank)
)
select unit,
    list_transform(own.signs, lambda h, r: 1 + (h - following.signs[r]) / sqrt(8)) as factors
from chained
join {{ signs }} as own on a = own.line
join {{ signs }} as following on b = following.line
{% endmacro %}
