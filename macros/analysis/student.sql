{# Quantiles of Student's t, stored in the database so that intervals need nothing but DuckDB.

   With t = sqrt(df) tan(angle), the probability between 0 and t is a constant times the integral
   of cos^(df - 1) from 0 to the angle. That integral is concave, so Newton's method climbs to the
   solution from 0; Simpson's rule evaluates it. #}

{% macro t_quantile_definition() %}
create or replace macro _survey_cosine_area(angle, df) as
    angle / 1200 * list_sum(list_transform(range(401), lambda _i:
        case when _i in (0, 400) then 1 else 2 + 2 * (_i % 2) end
            * exp((df - 1) / 2 * ln(1 - sin(angle * _i / 400) ** 2))));

{# The same integral over the half circle. For large df, a series is more exact than lgamma. #}
create or replace macro _survey_cosine_total(df) as sqrt(pi()) * case
    when df > 1000 then sqrt(2 / df) * (1 + 0.25 / df + 1 / (32 * df ** 2))
    else exp(lgamma(df / 2) - lgamma((df + 1) / 2))
end;

create or replace macro survey_t_quantile(p, df) as case when df >= 1 then
    sign(p - 0.5) * sqrt(df) * tan(list_reduce(list_resize([0e0], 30, 0e0), lambda _angle, _pass:
        _angle + (abs(p - 0.5e0) * _survey_cosine_total(df) - _survey_cosine_area(_angle, df))
            / cos(_angle) ** (df - 1)))
end;

{# The probability beyond t > 0. The integral runs as far as anything is left of it. #}
create or replace macro _survey_cosine_tail(angle, reach, df) as
    reach / 6000 * list_sum(list_transform(range(2001), lambda _i:
        case when _i in (0, 2000) then 1 else 2 + 2 * (_i % 2) end
            * greatest(cos(angle + reach * _i / 2000), 0) ** (df - 1)));

create or replace macro _survey_t_tail(t, df) as case when df >= 1 and t is not null then
    _survey_cosine_tail(atan(t / sqrt(df)),
        least(atan2(sqrt(df), t), 9 / sqrt(df), 80 / sqrt(df) / greatest(t, 1)), df)
        / _survey_cosine_total(df)
end;
{% endmacro %}

{# For a two-sided interval, by each of the degrees of freedom in a relation. out: df, t #}
{% macro critical_values(relation, level) %}
select df, survey_t_quantile(p, df) as t
from (select distinct df, (1 + {{ level }}) / 2 as p from {{ relation }})
{% endmacro %}
