{# The variance of nonresponse that a finite population correction would leave out.

   A design's variance estimator has all of a unit's response variance but the share `carried` that
   its stages leave to further ones: the sampling fraction, and 1 in a take-all stratum (Shao and
   Steel 1999). So response is a further stage, with

       variance = sum over responding units of carried x (1 - p) x r / (r - 1) x z^2

   p is the response rate of the unit's class, r its number of respondents, and z the unit's weight
   times its residual. #}

{% from "chain/terms.sql" import with_terms %}
{% from "design/contrasts.sql" import pattern_sign %}
{% from "design/factors.sql" import replicate_numbers %}
{% from "design/stages.sql" import standing_before %}
{% from "engine/random.sql" import uniform %}
{% from "engine/values.sql" import id_text %}

{# The weighted share of a class's units that are not `givers`. #}
{% macro response_rate(weight, class, covered, givers) %}
1 - coalesce(
    sum({{ weight }}) filter ({{ covered }} and {{ givers }}) over (partition by {{ class }})
    / nullif(sum({{ weight }}) filter ({{ covered }}) over (partition by {{ class }}), 0), 0)
{% endmacro %}

{# The factors of a step that is only tried, for the rows that it fits. `terms` give each its class,
   if they are the levels of one margin. out: _row, factor, class #}
{% macro tried_factors(units, before, after, terms) %}
select _row, {{ after }} / {{ before }} as factor,
    {{ terms.level_columns[0] if terms.is_one_margin else "null::integer" }} as class
from ({{ with_terms(units, terms.blocks) | indent }})
where {{ terms.scope }} <> 0 and {{ before }} <> 0
{% endmacro %}

{% macro factors_vary(factors) %}
select coalesce(max(factor) - min(factor) > 1e-9 * max(abs(factor)), false) from {{ factors }}
{% endmacro %}

{#: A fit's factors also undo errors of coverage and scale, so they are no response rates. But they
    show which respondents stand for more of their stratum's missing units, whose number is known:

        a respondent stands for max(its adjustment / the stratum's mean / the stratum's rate - 1, 0)

    of those, scaled so that all add up. Its rate is 1 / (1 + that), over its earlier rates.
    The stratum's rate is that `among` the step's rows. The fit's own classes count from -1. #}
{% macro with_implied_rates(units, takers, among, factors, carrying, first, negligible) %}
{% set earlier = carrying.response_rate or "1e0" %}
with strata as (
    select _g1,
        count(*) filter (_disposition = 'respondent')
            / nullif(count(*) filter (_disposition in ('respondent', 'nonrespondent')), 0)
        * count(*) filter (_disposition in ('respondent', 'nonrespondent', 'ineligible'))
            / nullif(count(*) filter (
                _disposition in ('respondent', 'nonrespondent', 'ineligible', 'unknown')), 0)
        as rate
    from {{ units }} where {{ among }} group by _g1
),
adjusted as (
    select _row, _g1, earlier, counted, rate, {{ "class" if factors else "null" }} as class,
        {{ "greatest(coalesce(factor, 1), 0)" if factors else "1e0" }} / earlier as adjustment
    from (
        select _row, _g1, greatest({{ earlier }}, 1e-12) as earlier,
            {{ carrying.counted or "false" }} as counted
        from {{ units }} where {{ takers }}
    )
    join strata using (_g1)
    {% if factors %}
    left join {{ factors }} using (_row)
    {% endif %}
),
standing as (
    select *, greatest(
        adjustment / nullif(avg(adjustment) over (partition by _g1), 0) / rate - 1, 0) as others
    from adjusted
),
implied as (
    select _row, class, counted, 1 / earlier / (1 + coalesce(
        others * (1 / rate - 1) / nullif(avg(others) over (partition by _g1), 0), 0)) as rate
    from standing
)
select units.*, coalesce(-implied.class, _g1) as {{ RESPONSE_CLASS }}, case
    when ({{ "implied.counted" if first else "true" }}) and implied.rate > {{ 1 - negligible }}
        then 1
    else coalesce(implied.rate, 1) end as {{ PROBE }}
from {{ units }} as units left join implied on units._row = implied._row
{% endmacro %}

{# Whether the design leaves much of a unit's response variance to this stage. #}
{% macro is_corrected(negligible) %}
carried > {{ negligible | literal }}
{% endmacro %}

{# The unit of the last stage that a row is in. #}
{% macro last_unit(design) %}
coalesce(
{%- for level in range(design.groups | length, 0, -1) %}nullif(_u{{ level }}, 0), {% endfor -%}
-1 - _row)
{% endmacro %}

{# Whether some clusters have several rows, and each responds or fails as a whole. #}
{% macro responds_as_one(units, cluster, takers, givers) %}
select coalesce(bool_and(taking = 0 or giving = 0) and max(taking) > 1, false)
from (
    select count(*) filter ({{ takers }}) as taking, count(*) filter ({{ givers }}) as giving
    from {{ units }} group by {{ cluster }}
)
{% endmacro %}

{#: The responding units, each with the square root of the share of its response variance that is
    left to this stage. `loading` is for linearisation. `move` is for the replicates, which lack
    less if they leave out the population correction.

        loading^2 = carried x the rates of earlier responses x (1 - p) x r / (r - 1) #}
{% macro responding_units(units, ids, state, takers, class, rate, cluster, of_fit) %}
{# A class of one respondent shows no variance, but a residual within a stratum does. #}
{% set carrying = state.carrying %}
with members as (
    select _row, {{ id_text(ids) }} as id, {{ class }} as class, {{ takers }} as takes,
        {{ cluster | as_numbered("k") | listed }} least(greatest({{ rate }}, 0), 1) as rate,
        {{ carrying.response_rate or "1e0" }} as earlier,
        {{ carrying.counted or "false" }} as counted
    from {{ units }}
),
clustered as (
    select *, min(id) over own as name, min(_row) over own + 1 as responder
    from members where takes
    window own as (partition by {{ numbered("k", cluster | length) | join(", ") }})
),
sized as (
    select *, count(distinct responder) over (partition by class) as respondents,
        respondents = 1{{ " and class < 0" if of_fit }} as alone,
        if({{ "counted or " if not of_fit }}rate > 1 - 1e-12, 0, carried * earlier) as left_to_it
    from clustered
    join (
        {{ standing_before(units, state.design, state.chain.replicates.has_correction)
            | indent(8) }}
    ) using (_row)
)
select _row, class, name, responder, rate, alone, carried, left_to_it,
    sqrt(left_to_it * (1 - rate)
        * if(respondents > 1, respondents / (respondents - 1), (not alone)::integer)) as loading,
    if(replicated, 0, loading) as move
from sized
{% endmacro %}

{# out: the units with a loading, their classes, the most that replicates lack of any unit's
   variance, the largest move, and the most that is left to a respondent who is alone in a class #}
{% macro response_facts(responding) %}
select count(distinct responder) filter (loading > 0), count(distinct class) filter (loading > 0),
    coalesce(max(left_to_it) filter (move > 0), 0), coalesce(max(move), 0),
    coalesce(max(left_to_it) filter (alone), 0)
from {{ responding }}
{% endmacro %}

{#: Each responding unit moves by a pattern of signs over the replicates, scaled by `step` so that
    its squared differences count once. The units of a class take different patterns while those
    last. A move stops at `most`, so that no weight falls to 0. #}
{% macro response_moves(responding, purpose, lines, step, most) %}
select _row, if(loading > 0, responder, 0) as responder, loading, rate, true as counted,
    if(move = 0, 0, 1 + (dense_rank() over (
        partition by move = 0 order by class, {{ uniform(0, purpose, "name") | indent(8) }}, name
    ) - 1) % {{ lines }})::integer as line,
    least(move * {{ step | literal }}, {{ most | literal }})
        * if({{ uniform(1, purpose, "name") | indent(8) }} < 0.5, 1, -1) as move
from {{ responding }}
{% endmacro %}

{# out: cell, replicate, factor; the last is the line's sign there #}
{% macro response_signs(lines, count) %}
select line as cell, replicate,
    if(replicate = 0, 0, {{ pattern_sign("(2 * line - 2)", "replicate", lines) | indent }})
        as factor
from range(1, {{ lines + 1 }}) as lines(line) cross join {{ replicate_numbers(count) }}
{% endmacro %}

{# The layer's formula. #}
{% macro moved_weight(weight, share, values, move) %}
{{ weight }} * (1 + {{ move }} * {{ values[0] }})
{% endmacro %}

{#: The factors of a class's cells after its respondents have been moved, such that the class gets
    the total that it would have had.
        factor = factor x total before the move / total after it #}
{% macro factors_after_moves(factors, cells, moved, amount) %}
select cell, replicate,
    factor * coalesce(sum(factor * cells.{{ amount }}) over own
        / nullif(sum(factor * moved.{{ amount }}) over own, 0), 1) as factor
from (
    {{ factors | indent }}
)
join ({{ cells | indent }}) as cells using (cell, replicate)
join {{ moved }} as moved using (cell, replicate)
window own as (partition by class, replicate)
{% endmacro %}

{% macro either(first, second) %}
{{ first or "false" }} or {{ second }}
{% endmacro %}

{# A row whose cluster is not known is one by itself. #}
{% macro row_without(keys) %}
case when {{ keys | join(" is null or ") }} is null then _row else -1 end
{% endmacro %}

{# Whether a responding unit's loading is large enough to matter. #}
{% macro matters(negligible) %}
loading ** 2 > {{ negligible | literal }}
{% endmacro %}
