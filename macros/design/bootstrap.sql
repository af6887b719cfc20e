{# Bootstrap replicates.   in: active units   out: unit, factors #}

{% from "design/factors.sql" import replicate_numbers %}
{% from "engine/random.sql" import uniform %}

{#: The Rao-Wu bootstrap: draw n - 1 of a stratum's n PSUs with replacement.

        factor = times drawn x n / (n - 1)

    A squared difference counts 1 / (R - 1). Six replicates' counts share a number, one byte each,
    so there are six times fewer groups. #}
{% macro bootstrap_factors(active, count, seed) %}
{% set words = (count + 5) // 6 %}
with draws as (
    {{ bootstrap_draws(active, count, seed) | indent }}
),
times_drawn as (
    select drawn * {{ words }} + word as slot, sum(one) as bytes from draws group by all
),
by_psu as (
    select unit, size / (size - 1) as gain, list(coalesce(bytes, 0)::bigint order by word) as words
    from {{ active }}
    cross join range({{ words }}) as numbers(word)
    left join times_drawn on (start + rank) * {{ words }} + word = slot
    group by unit, size
)
select unit, flatten(list_transform(words, lambda bytes: [
    {% for byte in range(6) %}
    ((bytes >> {{ 8 * byte }}) & 255) * gain,
    {% endfor %}
]))[:{{ count }}] as factors
from by_psu
{% endmacro %}

{#: A stratum's n - 1 draws in each replicate. With x a uniform number of 32 bits,

        rank of the PSU drawn = 1 + floor(n x / 2^32)

    Each draw mixes a digest of its place with a digest of its replicate, which is far cheaper than
    a digest of both.

    out: drawn (the PSU's start + rank), the replicate's word, and a 1 in its byte #}
{% macro bootstrap_draws(active, count, seed) %}
with places as (
    select start, size,
        ({{ uniform(seed, "bootstrap", "label") | indent(8) }} * 4294967296)::ubigint as place
    from {{ active }}
    where rank > 1
),
rounds as (
    select (replicate - 1) // 6 as word,
        (1::bigint << 8 * ((replicate - 1) % 6))::double as one,
        ({{ uniform(seed, "round", "replicate::varchar") | indent(8) }} * 4294967296)::ubigint
            as round
    from {{ replicate_numbers(count) }}
    where replicate > 0
),
combined as (
    select start, size, word, one, xor(place, round) & 4294967295 as x
    from ( -- in halves, which run side by side
        from places cross join (from rounds where word % 2 = 0)
        union all
        from places cross join (from rounds where word % 2 = 1)
    )
),
mixed_once as (
    select * replace ((xor(x, x >> 16) * 2146121005::ubigint) & 4294967295 as x) from combined
),
mixed_twice as (
    select * replace ((xor(x, x >> 15) * 2221713035::ubigint) & 4294967295 as x) from mixed_once
)
select start + 1 + ((xor(x, x >> 16)::bigint * size) >> 32) as drawn, word, one
from mixed_twice
{% endmacro %}
