{# A uniform number in (0, 1) from 52 bits of the MD5 digest of seed, purpose and key.
   It depends on nothing else: not on threads, row order or DuckDB's version. #}
{% macro uniform(seed, purpose, key) %}
((('0x' || left(md5('{{ seed }}:' || {{ purpose | literal }} || ':' || {{ key }}), 13))::bigint
    + 0.5e0) / 4503599627370496)
{% endmacro %}
