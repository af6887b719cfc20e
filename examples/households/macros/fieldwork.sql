{# These stand in for the interviews of a round: only sampled units reveal their outcome. #}

{% macro interviews(outcomes, sample, round) %}
select * exclude (round) from {{ outcomes }}
where round = {{ round }} and household in (select household from {{ sample }})
{% endmacro %}

{% macro members(residents, outcomes, interviews, round) %}
select * exclude (round) from {{ residents }} join {{ outcomes }} using (person)
where round = {{ round }} and household in (select household from {{ interviews }} where responded)
{% endmacro %}
