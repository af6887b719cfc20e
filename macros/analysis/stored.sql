{% from "analysis/linearise.sql" import stage_list, term_list %}
{% from "chain/spread.sql" import replicate_rows %}
{% from "chain/terms.sql" import with_terms %}
{% from "chain/views.sql" import published_units, respondent_rows %}

{# What the stored macros read: see sql/macros/estimates.sql. #}
{% macro analysis_view(weight, blocks, entries) %}
select *, {{ stage_list(weight.state.design) }} as _stages,
    [{% for _ in weight.state.design.groups %}{{ weight.state.design.loading(loop.index) }}{{ ", " if not loop.last }}{% endfor %}]::double[] as _loadings,
    {{ term_list(entries) }} as _terms
from ({{ with_terms("(" ~ published_units(weight) ~ ")", blocks) }})
{% endmacro %}

{% macro spread_view(weight) %}
{% set respondents = "(" ~ respondent_rows(published_units(weight)) ~ ")" %}
{% if weight.state.chain.replicates.count %}
{{ replicate_rows(respondents, weight.state.chain) }}
{% else %}
select *, 0 as _replicate, final_weight as _weight from {{ respondents }}
{% endif %}
{% endmacro %}
