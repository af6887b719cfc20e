{# Bootstrap replicates.   in: active units   out: unit, factors #}

{% from "design/factors.sql" import replicate_numbers %}
{% from "engine/random.sql" import uniform %}

{#: The Rao-Wu bootstrap: draw n - 1 of a stratum's n PSUs with replacement.

        factor = times drawn x n / (n - 1)

    A squared difference counts 1 / (R - 1). Eight replicates' counts share a number, one byte each,
    so there are eight times fewer groups. #}
{% macro bootstrap_factors(active, count, seed) %}
with draws as (
    {{ bootstrap_draws(active, count, seed) | indent }}
),
times_drawn as (
    select drawn, (replicate - 1) // 8 as batch,
        sum(1::ubigint << (8 * ((replicate - 1) % 8))::ubigint)::ubigint as bytes
    from draws
    group by all
),
by_psu as (
    select drawn, list(batch) as batches, list(bytes) as counts from times_drawn group by drawn
)
select unit, flatten(list_transform(
    list_transform(
        range({{ (count + 7) // 8 }}),
        lambda batch: coalesce(counts[list_position(batches, batch)], 0)
    ),
    lambda bytes: [
        {% for byte in range(8) %}
        ((bytes >> {{ 8 * byte }}) & 255) * (size / (size - 1)),
        {% endfor %}
    ]
))[:{{ count }}] as factors
from {{ active }}
left join by_psu on start + rank = drawn
{% endmacro %}

{#: A stratum's n - 1 draws in each replicate. With x a uniform number of 32 bits,

        rank of the PSU drawn = 1 + floor(n x / 2^32)

    Each draw mixes a digest of its place with a digest of its replicate, which is far cheaper than
    a digest of both.

    out: drawn (the PSU's start + rank), replicate #}
{% macro bootstrap_draws(active, count, seed) %}
with places as (
    select start, size,
        ({{ uniform(seed, "bootstrap", "label") | indent(8) }} * 4294967296)::ubigint as place
    from {{ active }}
    where rank > 1
),
rounds as (
    select replicate,
        ({{ uniform(seed, "round", "replicate::varchar") | indent(8) }} * 4294967296)::ubigint
            as round
    from {{ replicate_numbers(count) }}
    where replicate > 0
),
combined as (
    select start, size, replicate, xor(place, round) & 4294967295 as x
    from places cross join rounds
),
mixed_once as (
    select start, size, replicate, (xor(x, x >> 16) * 2146121005::ubigint) & 4294967295 as x
    from combined
),
mixed_twice as (
    select start, size, replicate, (xor(x, x >> 15) * 2221713035::ubigint) & 4294967295 as x
    from mixed_once
)
select start + 1 + ((xor(x, x >> 16)::bigint * size) >> 32) as drawn, replicate
from mixed_twice
{% endmacro %}
