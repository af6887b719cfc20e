{# The independent parts of a variance, and its degrees of freedom: see analysis/parts.py. #}

{% from "analysis/rows.sql" import same_domain %}

{# Rows of strata, with the part that each belongs to. #}
{% macro with_part(query, parts) %}
select own.*,
    {% if parts.borrowed %}
    if(stage = 0, {{ parts.borrowed }}, {{ "coalesce(part, 0)" if parts.strata else 0 }}) as part
    {% else %}
    {{ "coalesce(part, 0)" if parts.strata and parts.exact else 0 }} as part
    {% endif %}
from (
    {{ query | indent }}
) as own
{% if parts.strata and parts.exact %}
left join {{ parts.strata }} using (stage, "group")
{% endif %}
{% endmacro %}

{% macro part_of_replicate(parts) %}
{% if parts.replicates %}({{ parts.replicates | literal }})[replicate]{% else %}0{% endif %}
{% endmacro %}

{#: Satterthwaite (1946):
        df = (sum of the parts' variances)^2 / sum of (variance^2 / the part's df) #}
{% macro combined_df(variance, parts) %}
floor(0.5 + sum({{ variance }}) ** 2 / nullif(
    sum({{ variance }} ** 2 / greatest(({{ parts.df | literal }})[part + 1], 1)), 0))::bigint
{% endmacro %}

{# in: stat, part, variance, dropped. out: stat, variance, dropped, combined_df #}
{% macro summed_variances(variances, parts) %}
select stat, sum(variance) as variance, sum(dropped)::bigint as dropped,
    {% if parts.exact %}
    {{ combined_df("variance", parts) | indent }} as combined_df
from (
    select stat, part, sum(variance) as variance, sum(dropped) as dropped
    from ({{ variances | indent(8) }})
    group by all
)
    {% else %}
    null::bigint as combined_df
from (
    {{ variances | indent }}
)
    {% endif %}
group by stat
{% endmacro %}

{# Where the parts' variances are not known, each is taken to be as its squared weights among the
   rows that count. `places` gives each item's basis. out: stat, combined_df, and
   parts_df, the sum of the degrees of freedom of the parts that have such rows #}
{% macro df_by_weights(statistics, rows, domains, bases, places, parts) %}
{% set d = numbered("d", domains) | listed %}
select stat, combined_df, parts_df
from {{ statistics }} as statistics
join (
    select {{ d }} basis, {{ combined_df("squares", parts) | indent(8) }} as combined_df,
        sum(({{ parts.df | literal }})[part + 1]) filter (squares > 0)::bigint as parts_df
    from (
        select {{ d }} part, unnest(range({{ bases | length }})) as basis,
            unnest([{% for basis in bases %}sum(w * w) filter ({{ basis }}), {% endfor %}])
                as squares
        from {{ rows }} join {{ parts.strata }} on stage = 1 and "group" = _g1
        group by {{ d }} part
    )
    group by {{ d }} basis
) as shares on ({{ places | literal }})[item] = basis
    and {{ same_domain("statistics", "shares", domains) }}
{% endmacro %}
