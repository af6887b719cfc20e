{% from "design/factors.sql" import replicate_numbers %}
{% from "engine/random.sql" import uniform %}

{# The Rao-Wu bootstrap: draw n - 1 of a stratum's n PSUs with replacement.

       factor = times drawn x n / (n - 1)

   A squared difference counts 1 / (R - 1). Each draw mixes a digest of its place with a digest of its
   replicate, which is far cheaper than a digest of both. #}
{% macro bootstrap_factors(active, count, seed) %}
with places as (
    select start, size, ({{ uniform(seed, "bootstrap", "label") }} * 4294967296)::ubigint as place
    from {{ active }} where rank > 1
),
rounds as (
    select replicate, ({{ uniform(seed, "round", "replicate::varchar") }} * 4294967296)::ubigint as round
    from {{ replicate_numbers(count) }} where replicate > 0
),
mixed_0 as (select start, size, replicate, xor(place, round) & 4294967295 as x from places cross join rounds),
mixed_1 as (select start, size, replicate, (xor(x, x >> 16) * 2146121005::ubigint) & 4294967295 as x from mixed_0),
mixed_2 as (select start, size, replicate, (xor(x, x >> 15) * 2221713035::ubigint) & 4294967295 as x from mixed_1),
draws as (
    select start + 1 + ((xor(x, x >> 16)::bigint * size) >> 32) as drawn, replicate from mixed_2
),
{# Eight replicates' counts share a number, one byte each, so there are eight times fewer groups. #}
counted as (
    select drawn, (replicate - 1) // 8 as batch, sum(1::ubigint << (8 * ((replicate - 1) % 8))::ubigint)::ubigint as bytes
    from draws
    group by all
),
gathered as (select drawn, list(batch) as batches, list(bytes) as counts from counted group by drawn)
select unit, flatten(list_transform(
    list_transform(range({{ (count + 7) // 8 }}), lambda batch: coalesce(counts[list_position(batches, batch)], 0)),
    lambda bytes: [{% for byte in range(8) %}((bytes >> {{ 8 * byte }}) & 255) * (size / (size - 1)){{ ", " if not loop.last }}{% endfor %}]
))[:{{ count }}] as factors
from {{ active }}
left join gathered on start + rank = drawn
{% endmacro %}
