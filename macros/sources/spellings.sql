{# Deciding what a column of text holds, on all its values, and converting it.
   `Form` is the set of flags in surveydb/sources/written.py. #}

{% set NO_VALUE = [
    "NA", "N/A", "n/a", "na", "n.a.", ".", "..", "NaN", "nan", "NULL", "null", "#N/A", "#NULL!"] %}
{# Patterns of an unsigned number with a decimal dot, and with a decimal comma. #}
{% set DOT = "([0-9]*|[1-9][0-9]{0,2}(,[0-9]{2,3})*,[0-9]{3})([.][0-9]*)?([eE][-+]?[0-9]+)?" %}
{% set COMMA = "([0-9]*|[1-9][0-9]{0,2}([.][0-9]{3})+)(,[0-9]+)?([eE][-+]?[0-9]+)?" %}
{% set MONTHS = {
    "jan": "jan|gen|ene|jän", "feb": "feb|fév|fev", "mar": "mar|mär|mrz|maa|mrt",
    "apr": "apr|avr|abr", "may": "may|mai|mag|mei", "jun": "jun|juin|giu", "jul": "jul|juil|lug",
    "aug": "aug|aoû|aou|ago", "sep": "sep|set", "oct": "oct|okt|ott|out", "nov": "nov",
    "dec": "dec|dez|déc|dic"} %}

{# The usual ways to write that there is no value, to follow `in`. #}
{% macro no_value_marks() %}
({{ NO_VALUE | map("literal") | join(", ") }})
{% endmacro %}

{# Full-width, Arabic and Persian digits as plain ones. #}
{% macro plain_digits(text) %}
translate({{ text }}, '−－．，％０１２３４５６７８９٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹',
    '--.,%012345678901234567890123456789')
{% endmacro %}

{# A number without currency, percent sign, or spaces and apostrophes between thousands. #}
{% macro bare_number(text) %}
regexp_replace(regexp_replace(regexp_replace({{ plain_digits(text) }},
    '\s*[$€£¥￥%]\s*|[\x{a0}\x{202f}][$€£¥%]', '', 'g'),
    '[ ''’\x{a0}\x{202f}\x{2009}]([0-9]{3})\b', '\1', 'g'),
    '^\(([0-9.,]+)\)$', '-\1')
{% endmacro %}

{# The forms that occur in each column. #}
{% macro column_forms(relation, columns, Form) %}
select
{% for column in columns %}
bit_or({{ value_form(column, Form) }}),
{% endfor %}
from {{ relation }}
{% endmacro %}

{# The commonest forms are tested first. #}
{% macro value_form(text, Form) %}
case
    when {{ text }} is null then 0
    when try_cast({{ text }} as bigint)::varchar = {{ text }} then {{ Form.INTEGER.value }}
    when regexp_full_match({{ text }}, '-?[1-9][0-9]{0,2}[.][0-9]{3}')
        then {{ Form.DOT_OR_THOUSANDS.value }}
    when regexp_full_match({{ text }}, '-?(0|[1-9][0-9]{0,14})[.]0+') then {{ Form.WHOLE.value }}
    when regexp_full_match({{ text }}, '-?[0-9]*[.][0-9]+')
        then {{ Form.DOT.value }}
            | if(regexp_matches({{ text }}, '^0[0-9]'), {{ Form.PADDED.value }}, 0)
    when {{ text }} in {{ no_value_marks() }} then {{ Form.NO_VALUE.value }}
    when lower({{ text }}) in ('true', 'false') then {{ Form.BOOLEAN.value }}
    when not regexp_matches({{ text }}, '[0-9０-９٠-٩۰-۹]') then {{ Form.TEXT.value }}
    when regexp_full_match({{ text }}, '[0-9]+')
        then {{ Form.CODE.value }} | if(length({{ text }}) > 18, {{ Form.LONG.value }}, 0)
    when regexp_full_match({{ text }}, '0[0-9],[0-9]{2}') then {{ Form.TEXT.value }}
    when regexp_full_match({{ text }}, '[1-9]?[0-9],[1-9][0-9]?')
        then {{ Form.DRESSED.value }} | {{ pair_form(text, Form) }}
    when {{ is_written_like_date(text) }} then {{ Form.DATE.value }}
    when regexp_matches({{ text }}, '[a-df-zA-DF-Z]|^[-+]?[.,]?[eE]') then {{ Form.TEXT.value }}
    else {{ Form.DRESSED.value }} | {{ dressed_number_form(text, Form) }}
end
{% endmacro %}

{# Answers to a question of several choices are listed in rising order, from 1. #}
{% macro pair_form(text, Form) %}
if(try_cast(split_part({{ text }}, ',', 1) as integer)
        between 1 and try_cast(split_part({{ text }}, ',', 2) as integer) - 1,
    {{ Form.CHOICES.value }}, {{ Form.MAYBE_CHOICES.value }})
{% endmacro %}

{# As 31.01.2024 or 2024-01-31, perhaps with a time; as 31 January 2024; or as Jan 31, 2024. #}
{% macro is_written_like_date(text) %}
regexp_full_match({{ text }},
    '[0-9]{1,4}[-/.] ?[0-9]{1,2}[-/.] ?([0-9]{1,2}|[0-9]{4})([ T][0-9].*)?'
    || '|[0-9]{1,2}[-. ]+(de )?[^-/.,0-9 ]{3,10}[-., ]+(de )?[0-9]{2,4}'
    || '|[^-/.,0-9 ]{3,10}[. ]+[0-9]{1,2},? [0-9]{4}')
{% endmacro %}

{# The form of what may be a number, but is more than a plain cast can read. #}
{% macro dressed_number_form(text, Form) %}
{% set bare = bare_number(text) %}
case
    when regexp_full_match({{ bare }}, '[-+]?0[0-9]+') then {{ Form.TEXT.value }}
    when regexp_full_match({{ bare }}, '[-+]?[0-9]+')
        then if(regexp_matches({{ text }}, '[%％]'), {{ Form.FRACTION.value }}, 0)
    when regexp_full_match({{ bare }}, '[-+]?[0-9.,]+[eE][-+]?[0-9]+')
        and try_cast(replace({{ bare }}, ',', '.') as double) is not null
        then {{ Form.EXPONENT.value }}
    when regexp_full_match({{ bare }}, '[-+]?[1-9][0-9]{0,2}[.][0-9]{3}')
        then {{ Form.DOT_OR_THOUSANDS.value }}
    when regexp_full_match({{ bare }}, '[-+]?[1-9][0-9]{0,2},[0-9]{3}')
        then {{ Form.COMMA_OR_THOUSANDS.value }}
    when regexp_full_match({{ bare }}, '[-+]?{{ DOT }}') then {{ Form.DOT.value }}
    when regexp_full_match({{ bare }}, '[-+]?{{ COMMA }}') then {{ Form.COMMA.value }}
    else {{ Form.TEXT.value }}
end
{% endmacro %}

{# A value that can be read in only one way is read that way; `decimal` settles 1.234 and 1,234. #}
{% macro parsed_number(text, decimal) %}
{% set bare = bare_number(text) %}
try_cast(case
    when regexp_full_match({{ bare }}, '[-+]?[0-9]*[.,]?[0-9]+[eE][-+]?[0-9]+')
        then replace({{ bare }}, ',', '.')
    {% for mark in ([",", "."] if decimal == "," else [".", ","]) %}
    {% if mark == "." %}
    when regexp_full_match({{ bare }}, '[-+]?{{ DOT }}')
        then replace({{ bare }}, ',', '')
    {% else %}
    when regexp_full_match({{ bare }}, '[-+]?{{ COMMA }}')
        then replace(replace({{ bare }}, '.', ''), ',', '.')
    {% endif %}
    {% endfor %}
end as double) / if(regexp_matches({{ text }}, '[%％]'), 100, 1)
{% endmacro %}

{% macro with_implied_decimals(text, decimals) %}
{% if decimals %}
if(regexp_full_match({{ text }}, '[-+]?[0-9]+'), {{ text }} || 'e-{{ decimals }}', {{ text }})
{% else %}
{{ text }}
{% endif %}
{% endmacro %}

{# Dates with one kind of separator, and month names in English. #}
{% macro plain_date(text) %}
lower({{ text }})
    {% for month, spellings in MONTHS.items() %}
    .regexp_replace('(^|[^\pL])({{ spellings }})\pL*', '\1{{ month }}')
    {% endfor %}
    .regexp_replace('([-/., ]|\bde\b)+', ' ', 'g')
{% endmacro %}

{# A format that is not `given` by the recipe is one of a plain date, which a time may follow. #}
{% macro parsed_date(text, format, given) %}
{% if format == "iso" %}
try_cast({{ text }} as timestamp)
{% elif given %}
try_strptime({{ text }}, {{ format | literal }})
{% else %}
try_strptime({{ plain_date(text) }}, [
    {% for time in ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p") %}
    {{ format | literal }} || {{ time | literal }},
    {% endfor %}
])
{% endif %}
{% endmacro %}

{# For each format: whether it reads every value, with a plausible year, and whether any has a
   time. Last comes an example. #}
{% macro date_trials(relation, text, formats, given) %}
select
    {% for format in formats %}
    {% set date = parsed_date("text", format, given) %}
    [
        bool_and(coalesce(year({{ date }}) >= 1000, false)
            {%- if format == "iso" %} and regexp_matches(text, '^[0-9]{4}'){% endif %}),
        bool_or({{ date }} <> {{ date }}::date)
    ],
    {% endfor %}
    min(text)
from (select distinct {{ text }} as text from {{ relation }})
where text not in {{ no_value_marks() }}
{% endmacro %}

{# Values that a conversion would lose or, for whole numbers, round. #}
{% macro unconverted_values(relation, original, converted, exact) %}
select distinct {{ original }}::varchar
from {{ relation }}
where {{ original }}::varchar not in {{ no_value_marks() }}
    and ({{ converted }} is null{% if exact %} or {{ converted }} <> {{ exact }}{% endif %})
order by all limit 3
{% endmacro %}

{% macro first_match(relation, text, pattern) %}
select min({{ text }}) from {{ relation }} where regexp_matches({{ text }}, {{ pattern | literal }})
{% endmacro %}

{# Whether a column holds NA among words that are not all two-letter codes. #}
{% macro has_stray_na(relation, text) %}
select bool_or({{ text }} = 'NA') and max(length({{ text }})) > 2 from {{ relation }}
{% endmacro %}

{# Codes that the recipe declares missing; a number matches however it is written. #}
{% macro without_codes(expression, codes, ranges=()) %}
case when {{ is_code(expression, codes, ranges) }} then null else {{ expression }} end
{% endmacro %}

{% macro is_code(expression, codes, ranges) %}
list_contains({{ codes | literal }}::varchar[], {{ expression }}::varchar)
    or list_contains(
        try_cast({{ codes | literal }} as double[]), try_cast({{ expression }}::varchar as double)
    )
    {% for low, high in ranges %}
    or {{ expression }} between {{ low | literal }} and {{ high | literal }}
    {% endfor %}
{% endmacro %}

{% macro without_nan(expression) %}
if(isnan({{ expression }}), null, {{ expression }})
{% endmacro %}

{# For each column of doubles, whether it holds only whole numbers, small enough to be exact. #}
{% macro are_whole(relation, columns) %}
select
    {% for c in columns %}
    bool_and(isnan({{ c }}) or ({{ c }} = floor({{ c }}) and abs({{ c }}) < 9e15)),
    {% endfor %}
from {{ relation }}
{% endmacro %}

{# A few of the values that keep a column of numbers text. #}
{% macro words_among_numbers(relation, text) %}
select text from (select distinct {{ text }} as text from {{ relation }})
where text not in {{ no_value_marks() }} and not regexp_full_match(text, '[-+]?[0-9.,]+')
order by text limit 3
{% endmacro %}
