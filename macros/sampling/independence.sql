{% from "engine/old.sql" import numbered_columns %}
{% from "sampling/lineage.sql" import unit_paths %}

{# The candidates, with a salt for those whose random number a draw above has acted on.

   A phase before kept the numbers below some bound. They are then no longer uniform, which spoils a
   Bernoulli draw. A simple random one needs only their order, and that is still random among units
   that had one bound. A stage above has acted on the number of every id in its frame. #}
{% macro salted_candidates(candidates, id, key_count, method, draws, phases, frames, salt) %}
with bounded as (
    select candidate.*, concat_ws('/', ''
        {%- for at in phases %}, case when draw_{{ at }}.expected < 1 then
            '{{ at }}:' || draw_{{ at }}.{{ "stratum" if draws[at - 1].method == "srs" else "expected" }} end
        {%- endfor %}) as bound
    from {{ candidates }} as candidate
    join ({{ unit_paths(draws) | indent }}) as path on candidate.above = path.unit
)
select * exclude (bound), case when
    {% if method == "srs" %}
    min(bound) over stratum <> max(bound) over stratum
    {% else %}
    bound <> '' and rate < 1
    {% endif %}
    {% for frame in frames %}
    or {{ id }} in ({{ frame }})
    {% endfor %}
    then {{ salt | literal }} else '' end as salt
from bounded
window stratum as (partition by {{ numbered_columns("k", key_count) }} true)
{% endmacro %}

{% macro salted_count(candidates) %}
select count(*) from {{ candidates }} where salt <> ''
{% endmacro %}

{% macro salted_key(salt, key) %}
{{ salt }} || {{ key }}
{% endmacro %}

{% macro salted_strata(strata, draws, salt) %}
select * replace (case when key in (
    {% for draw in draws %}
    select key from {{ draw.units }} where expected <> floor(expected){{ " union all" if not loop.last }}
    {% endfor %}
) then {{ salt | literal }} || key else key end as key)
from {{ strata }}
{% endmacro %}
