-- Quantiles of Student's t, so that intervals need nothing but DuckDB.
--
-- With t = sqrt(df) tan(angle), the probability between 0 and t is a constant times the integral
-- of cos^(df - 1) from 0 to the angle. That integral is concave, so Newton's method climbs to the
-- solution from 0; Simpson's rule evaluates it.

create or replace macro _survey_cosine_area(angle, df) as
    angle / 1200 * list_sum(list_transform(range(401), lambda i:
        if(i in (0, 400), 1, 2 + 2 * (i % 2)) * exp((df - 1) / 2 * ln(1 - sin(angle * i / 400) ** 2))));

create or replace macro survey_t_quantile(p, df) as (
    with recursive newton(pass, angle, change) as (
        select 0, 0e0, 1e0
        union all
        select pass + 1, angle + step, abs(step) / (angle + step)
        from (
            select pass, angle,
                (abs(p - 0.5e0) * sqrt(pi()) * exp(lgamma(df / 2) - lgamma((df + 1) / 2))
                    - _survey_cosine_area(angle, df)) / cos(angle) ** (df - 1) as step
            from newton
            where change > 1e-7 and pass < 50 and df >= 1 and p <> 0.5
        )
    )
    select if(df >= 1, sign(p - 0.5) * sqrt(df) * tan(arg_max(angle, pass)), null) from newton
);
