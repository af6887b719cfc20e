{# Proofs that no weights within the limits meet the controls. #}

{% from "fitting/links.sql" import limited_weight %}

{# Rows with the least and the most weight that `rule` can give them, which may be infinite. #}
{% macro weight_ranges(rows, rule) %}
select *, least(_end_1, _end_2) as _least, greatest(_end_1, _end_2) as _most
from (
    select *,
        {% for end in rule.factor_range %}
        {{ limited_weight(rule, "_weight", "_share", end | literal) }} as _end_{{ loop.index }},
        {% endfor %}
    from ({{ rows | indent(8) }})
    where _weight <> 0
)
{% endmacro %}

{# The most that a row of `weight_ranges` can add to the total of sign x value. #}
{% macro largest_contribution(value, sign) %}
{% set signed %}{{ sign | literal }} * {{ value }}{% endset %}
case when {{ signed }} > 0 then _most * {{ signed }}
    when {{ signed }} < 0 then _least * {{ signed }}
    else 0 end
{% endmacro %}

{# Farkas' lemma: weights that meet the targets have  sum of weight x u = target'b,  with u = x'b.
   So there are none if, for some b, the most that this sum can be is less.

   A row that would go to an infinite end is counted at its other end, or at 0 if it has none. It
   can add `escape` at most for each unit of weight that it moves from there.

   in:  `weight_ranges` with _u0, and `inside`, which is false for rows that b does not concern
   out: replicate, the sum, its absolute terms, escape, the totals of the least and most weights #}
{% macro farthest_reach(ranges, inside) %}
with ends as (
    select _replicate, _u0, _least, _most,
        if(_u0 > 0, _most, _least) as wanted, if(_u0 > 0, _least, _most) as other,
        case when isfinite(wanted) then wanted when isfinite(other) then other else 0 end as weight
    from ({{ ranges | indent(8) }})
    where {{ inside }}
)
select _replicate, sum(weight * _u0), sum(abs(weight * _u0)),
    max(if(isfinite(wanted), 0, abs(_u0))), sum(_least), sum(_most)
from ends
group by _replicate
{% endmacro %}

{# Whether a row has any of these terms. `values` pairs the term and the value of its entries. #}
{% macro has_any_term(values, terms) %}
(false
{%- for term, value in values %} or {{ term }} in {{ terms | literal }} and {{ value }} <> 0
{%- endfor %})
{% endmacro %}

{# How far factors and weights range over all replicates when nothing holds them back. With scaled
   limits, a weight is measured before its replicate factor. #}
{% macro fitted_range(fitted, scaled) %}
select min(factor), max(factor), min(weight), max(weight)
from (
    select fitted / nullif(_weight, 0) as factor,
        fitted{% if scaled %} / nullif(abs(_share), 0){% endif %} as weight
    from ({{ fitted }}) where _weight <> 0
)
{% endmacro %}
