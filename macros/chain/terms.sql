{# Models whose columns, the terms, are the levels of some variables and some numbers.

   A row does not hold its 0s and 1s. It holds its cell in each block of margins, and the block's
   table gives that cell's term in each margin: t1, t2, ... Term 0 is none. #}

{% from "chain/batches.sql" import in_columns %}

{# A relation with each row's terms as columns, named as `Block.columns` says. #}
{% macro with_terms(relation, blocks) %}
select source.*,
    {% for block in blocks %}
    {% set number = loop.index %}
    {% for column in block.columns %}
    block_{{ number }}.t{{ loop.index }} as {{ column }},
    {% endfor %}
    {% endfor %}
from {{ relation }} as source
{% for block in blocks %}
join {{ block.table }} as block_{{ loop.index }}
    on source.{{ block.key }} = block_{{ loop.index }}.cell
{% endfor %}
{% endmacro %}

{#: Sums by pairs of terms, in one pass over the rows: X'WX and the like. Term a is a line of the
    matrix and term b a column; a negative a marks plain totals of b. #}
{% macro term_sums(rows, blocks, entries, by="0") %}
{# Each entry is (a, b, value). A term is a number, or a column of `with_terms`. #}
{% set values = entries | map(attribute=2) | unique | list %}
with cells as (
    select {{ blocks | map(attribute="key") | unique | listed }} {{ by }} as _by,
        {% for value in values %}
        sum({{ value }})::double as sum_{{ loop.index }},
        {% endfor %}
    from (
        {{ rows | indent(8) }}
    )
    group by all
),
entries as (
    select _by,
        unnest([{{ entries | map(attribute=0) | join(", ") }}]) as a,
        unnest([{{ entries | map(attribute=1) | join(", ") }}]) as b,
        unnest([{% for _, _, value in entries %}sum_{{ values.index(value) + 1 }}, {% endfor %}])
            as value
    from (
        {{ with_terms("cells", blocks) | indent(8) }}
    )
)
select _by, a, b, coalesce(sum(value), 0) as value
from entries
where a <> 0 and b <> 0
group by all
{% endmacro %}

{# A numeric term's value: 0 for the rows that the model does not cover. #}
{% macro zero_outside(value, scope) %}
if({{ scope }}, {{ value }}, 0e0)
{% endmacro %}

{# A term as it is numbered when `offset` terms of other models come first. #}
{% macro shifted_term(term, offset) %}
{% if offset %}
({{ term }} + sign({{ term }})::integer * {{ offset }})
{% else %}
{{ term }}
{% endif %}
{% endmacro %}

{# Each level's weight, from a relation of rows x replicates. out: term, replicate, weight #}
{% macro level_totals(rows, blocks) %}
select term, _replicate as replicate, sum(_weight) as weight
from (
    select *,
        unnest([{% for block in blocks %}{{ block.columns | listed }} {% endfor %}]) as term
    from (
        {{ with_terms(rows, blocks) | indent(8) }}
    )
)
group by all
{% endmacro %}

{# A row has an entry for each block, which is a cell, and one for each number, whose cell is 0.
   out: entry, cell, and each of its terms #}
{% macro cell_terms(terms) %}
{% for block in terms.blocks %}
{{ "union all" if not loop.first }}
select {{ loop.index }} as entry, cell, unnest([{{ numbered("t", block.width) | listed }}]) as term
from {{ block.table }}
{% endfor %}
{% for _ in terms.numbers %}
union all
select {{ terms.blocks | length + loop.index }}, 0, {{ terms.levels + loop.index }}
{% endfor %}
{% endmacro %}

{# Each term's total from batches with the columns `weight`_0, `weight`_1, ...: first by cell, then
   by term. out: term, _batch, weight_0, weight_1, ... #}
{% macro batch_term_totals(rows, terms, cell_terms, weight, batches) %}
select term, _batch,
    {% for j in batches.places %}
    sum(weight_{{ j }}) as weight_{{ j }},
    {% endfor %}
from (
    select entry, _batch,
        case entry
            {%- for cell in terms.cells %} when {{ loop.index }} then {{ cell }}{% endfor %} end
            as cell,
        {% for j in batches.places %}
        sum({{ weight }}_{{ j }}{{ " * x" if terms.numbers }}) as weight_{{ j }},
        {% endfor %}
    from (
        select *,
            {% if terms.numbers %}
            case entry
                {% for number in terms.numbers %}
                when {{ terms.blocks | length + loop.index }} then {{ number }}
                {% endfor %}
                else 1e0 end as x
            {% endif %}
        from {{ rows | indent(8) }}
        cross join (values {% for _ in terms.cells %}({{ loop.index }}), {% endfor %}) as e(entry)
    )
    group by all
)
join {{ cell_terms }} using (entry, cell)
group by all
{% endmacro %}

{# X'WX in each replicate, from batches that have their terms. Each of the `pairs` is two terms
   and the product of their values. out: a, b, _batch, weight_0, weight_1, ... #}
{% macro batch_term_products(rows, pairs, batches) %}
select a, b, _batch,
    {% for j in batches.places %}
    sum(_weight_{{ j }} * x) as weight_{{ j }},
    {% endfor %}
from (
    select *,
        {% for column in ("a", "b", "x") %}
        {% set at = loop.index0 %}
        case pair
            {% for entry in pairs %}
            when {{ loop.index }} then {{ entry[at] }}
            {% endfor %}
        end as {{ column }},
        {% endfor %}
    from (
        {{ rows | indent(8) }}
    )
    cross join (values {% for _ in pairs %}({{ loop.index }}), {% endfor %}) as pairs(pair)
)
group by all
{% endmacro %}

{# Where all rows of a cell get one factor, the cell's total stands for them. It has no replicate
   factor, and least() and greatest() pass over a limit that is missing. #}
{% macro cell_totals_as_rows(totals, only) %}
select * exclude (replicate, weight), replicate as _replicate, weight as _weight,
    null::double as _share
from {{ totals }}
{% if only is not none %}
where replicate in {{ only | literal }}
{% endif %}
{% endmacro %}

{% macro cell_totals_in_batches(totals, keys, batches) %}
{% set renamed %}(select * exclude (weight), weight as _weight from {{ totals }}){% endset %}
{{ in_columns(renamed, keys, ["_weight"], batches) }}
{% endmacro %}
