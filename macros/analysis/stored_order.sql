{# DuckDB compares a column of ordered levels with a text by the alphabet. A stored macro cannot
   rewrite its arguments as the commands do, but it can read them as DuckDB has bound them, such as

       (CAST(school AS VARCHAR) >= 'middle')

   and refuse a comparison that takes other levels than their own order would. #}

{# The pattern of a text in quotes. #}
{% macro quoted() %}
''(?:[^'']|'''')*''
{% endmacro %}

{# The argument with § for the column, and each comparison with a text as `§ >= 'middle'`. #}
{% macro with_column_marked(argument, name) %}
{% set text = quoted() %}
{{ argument }}
    .regexp_replace('CAST\(({{ text }}) AS VARCHAR\)', '\1', 'g')
    .replace('CAST(' || {{ name }} || ' AS VARCHAR)', '§')
    .regexp_replace('({{ text }}) <(=?) §', '§ >\2 \1', 'g')
    .regexp_replace('({{ text }}) >(=?) §', '§ <\2 \1', 'g')
    .regexp_replace('§ BETWEEN ({{ text }}) AND ({{ text }})', '§ >= \1) AND (§ <= \2', 'g')
{% endmacro %}

{# A comparison, with a second one if they make a range. Those with no text have empty groups. #}
{% macro comparison_pattern() %}
{% set one %}§ ([<>]=?) ({{ quoted() }}){% endset %}
'{{ one }}(?:\) AND \({{ one }})?|§ (?:[<>]=?|BETWEEN) | (?:[<>]=?|BETWEEN) §'
{% endmacro %}

{# An expression that gives the column's value, such as coalesce or case, and whose order is used.
   The first two cases are cast to text as a whole, and the third is the result of a window. #}
{% macro indirect_pattern(name) %}
{% set compared = " (?:[<>]=?|BETWEEN) " %}
{% set column %}[( ]' || regexp_escape({{ name }}) || '[,) ]{% endset %}
{% set branch = "(?:THEN \\(|ELSE )§[) ]" %}
concat_ws('|',
    '{{ column }}(?:.*(?:\)|END))? AS VARCHAR\){{ compared }}',
    '{{ compared }}CAST\((?:\w+|CASE .*|\w+\(.*){{ column }}.* AS VARCHAR\)',
    'CAST\(#\S+ AS VARCHAR\){{ compared }}|{{ compared }}CAST\(#\S+ AS VARCHAR\)',
    '{{ branch }}.*END{{ compared }}|{{ compared }}CASE .*{{ branch }}',
    'COALESCE\([^()]*§[^()]*\){{ compared }}|{{ compared }}COALESCE\([^()]*§',
    '(?:greatest|least)\([^()]*§')
{% endmacro %}

{% macro comparison_holds(value, operator, limit) %}
case {{ operator }} when '' then true
    when '<' then {{ value }} < {{ limit }} when '<=' then {{ value }} <= {{ limit }}
    when '>' then {{ value }} > {{ limit }} when '>=' then {{ value }} >= {{ limit }} end
{% endmacro %}

{# in: `written` has each `argument` as text. out: `advice` for each comparison that goes wrong #}
{% macro misordered_comparisons(written, labels) %}
with ordered as (select unnest(ordered_columns, max_depth := 2) from {{ labels }}),
marked as (
    select name, levels, {{ with_column_marked("(argument)", "name") | indent(4) }} as expression
    from {{ written }}, ordered
),
found as (
    select name, levels, unnest(case
        when regexp_matches(expression, {{ indirect_pattern("name") | indent(8) }}) then ['']
        else regexp_extract_all(expression, {{ comparison_pattern() }}) end) as comparison
    from marked
),
parsed as (
    select name, levels,
        regexp_extract(comparison, {{ comparison_pattern() }}, ['op1', 'text1', 'op2', 'text2'])
            as parts,
        {% for at in (1, 2) %}
        parts['op{{ at }}'] as operator{{ at }},
        replace(parts['text{{ at }}'][2:-2], '''' || '''', '''') as limit{{ at }},
        list_position(levels, limit{{ at }}) as place{{ at }},
        {% endfor %}
    from found
),
judged as (
    select name,
        operator1 = '' or place1 is null or (operator2 <> '' and place2 is null) as unread,
        list_filter(levels, lambda one, place:
            {{ comparison_holds("place", "operator1", "place1") }}
            and {{ comparison_holds("place", "operator2", "place2") }}) as in_order,
        list_filter(levels, lambda one: {{ comparison_holds("one", "operator1", "limit1") }}
            and {{ comparison_holds("one", "operator2", "limit2") }}) as by_alphabet,
        case when unread or in_order = [] then levels else in_order end as shown
    from parsed
)
select concat('SQL compares the levels of ', name, ' by the alphabet, and not in their order. ',
    case when unread or in_order = [] then 'Name those that you mean, from: '
        else 'For this comparison write: ' end,
    case when regexp_full_match(name, '[a-zA-Z_]\w*') then name
        else '"' || replace(name, '"', '""') || '"' end,
    ' in (', array_to_string(list_transform(shown,
        lambda one: '''' || replace(one, '''', '''' || '''') || ''''), ', '), ')') as advice
from judged
where unread or in_order <> by_alphabet
{% endmacro %}
