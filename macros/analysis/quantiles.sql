{# Quantiles. `wanted` is a query of (item, variable, p). Unless `twin` is 0, each item has a twin,
   so many places on, for the value below the quantile where several units share that. #}

{% from "analysis/flags.sql" import flag, noise_flag %}
{% from "analysis/rows.sql" import same_domain %}
{% from "engine/relations.sql" import constants %}

{#: The weighted distribution of each variable in each domain. #}
{% macro weighted_distributions(rows, domains, columns) %}
{% set d = numbered("d", domains) | listed %}
select {{ d }} variable, y, units > 1 as tied, lag(y, 1, '-inf') over ascending as below,
    sum(w) over ascending / sum(w) over whole as cumulative
from (
    {% for y in columns %}
    select {{ d }} {{ loop.index }} as variable, {{ y }} as y, sum(w) as w, count(*) as units
    from {{ rows }} where {{ y }} is not null and w <> 0 group by {{ d }} {{ y }}
    {{ "union all" if not loop.last }}
    {% endfor %}
)
window whole as (partition by {{ d }} variable), ascending as (whole order by y)
{% endmacro %}

{% macro wanted_quantiles(items) %}
{{ constants({"item": "integer", "variable": "integer", "p": "double"}, items) }}
{% endmacro %}

{#: The quantile is the smallest value whose cumulative share reaches p. #}
{% macro weighted_quantiles(distributions, domains, wanted, twin) %}
{% set d = numbered("d", domains) | listed %}
with found as (
    select {{ d }} item, min(y) as value, arg_min(if(tied, below, y), y) as lower
    from {{ distributions }}
    join ({{ wanted | indent(8) }}) using (variable)
    where cumulative >= p - 1e-12
    group by all
)
select {{ d }} item, value from found
{% if twin %}
union all
select {{ d }} item + {{ twin }}, lower from found
{% endif %}
{% endmacro %}

{% macro at_most_indicator(column, limit) %}
({{ column }} <= {{ limit }})::double
{% endmacro %}

{# The interval of the share, centred on p. Each end has the error of the share on its own side of
   the tie that the quantile may lie in. The largest value has a share of 1 in every replicate,
   which is telling only if it is tied. #}
{% macro woodruff_shares(shares, domains, twin) %}
select own.*,
    own.ci_low is not null and (own.census or not own.constant or lower.estimate <> own.estimate)
        as known,
    if(known, p - coalesce(own.t, 0) * sqrt(lower.variance), null) as low,
    if(known, p + coalesce(own.t, 0) * own.se, null) as high
from wanted as own
join {{ shares }} as lower
    on lower.item = own.item + {{ twin }} and {{ same_domain("own", "lower", domains) }}
{% endmacro %}

{# R's survey centres it on the share at or below the estimate, which ties push far above p. #}
{% macro r_survey_shares() %}
select *, census or not constant as known,
    if(known, ci_low, null) as low, if(known, ci_high, null) as high
from wanted
{% endmacro %}

{#: Woodruff's (1952) interval: the quantiles at the ends of an interval for the share of units up
    to the estimate. The standard error is its width / 2t. #}
{% macro woodruff_estimates(shares, distributions, domains, wanted, twin, interval) %}
with shares as materialized (
    {{ shares | indent }}
),
wanted as (
    select * from shares join ({{ wanted | indent(8) }}) using (item)
),
ends as materialized (
    {% if interval == "r-survey" %}
    {{ r_survey_shares() | indent }}
    {% else %}
    {{ woodruff_shares("shares", domains, twin) | indent }}
    {% endif %}
),
limits as (
    select stat, min(y) filter (cumulative >= p - 1e-12) as quantile,
        min(y) filter (low >= 0 and cumulative >= low - 1e-12) as lowest,
        min(y) filter (cumulative >= high - 1e-12) as highest
    from {{ distributions }} as distribution
    join ends on distribution.variable = ends.variable
        and {{ same_domain("distribution", "ends", domains) }}
    group by stat
)
select ends.* replace (
    quantile as estimate, lowest as ci_low, highest as ci_high, null::double as deff,
    (highest - lowest) / (2 * coalesce(t, 1)) as se,
    notes || [case
        when lowest = highest and (census or enumerated) then {{ noise_flag() }}
        when margin is null then null
        when lowest = highest then {{ flag("ties", "'ties: the interval has no width'") }}
        when lowest is null or highest is null
            then {{ flag("beyond the data", "'the interval reaches beyond the data'") }}
    end] as notes)
from ends join limits using (stat)
{% endmacro %}
