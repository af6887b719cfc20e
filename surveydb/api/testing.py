"""Tests of differences and of association, and regression."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from surveydb.api.options import (
    Argument,
    Freedom,
    Level,
    Names,
    OfRun,
    Option,
    Plausible,
    Standardise,
    Variance,
    Weight,
    Where,
    as_condition,
    as_list,
    pairs,
)
from surveydb.api.reading import Reading, T
from surveydb.engine.errors import SurveyError
from surveydb.engine.tables import code_of

Variable = Annotated[str, Argument("A column or expression.")]
Outcome = Annotated[
    Names, Argument("A column or expression; with --plausible, a range or a,b,c.", type=str)
]


class Testing(Reading[T]):
    def test_difference(
        self,
        variable: Outcome,
        *,
        by: Annotated[str | None, Option("Compare two levels of this variable.")] = None,
        between: Annotated[
            Sequence[Any],
            Option("Which two, if it has more.", metavar="FIRST SECOND", type=tuple[str, str]),
        ] = (),
        versus: Annotated[
            str | None, Option("Compare --weight with this weight or round.", metavar="WEIGHT")
        ] = None,
        samples: Annotated[
            str | None, Option("shared or independent, for rounds whose PSUs have the same names.")
        ] = None,
        statistic: Annotated[str, Option("mean or total.")] = "mean",
        denominator: Annotated[str | None, Option("Compare ratios to this variable.")] = None,
        alternative: Annotated[
            str, Option("two-sided, greater or less, of the second minus the first.")
        ] = "two-sided",
        margin: Annotated[float, Option("That difference under the null hypothesis.")] = 0.0,
        pooled: Annotated[bool, Option("Pool the variances of two independent rounds.")] = False,
        plausible: Plausible = False,
        standardise: Standardise = None,
        weight: Weight = None,
        where: Where = None,
        variance: Variance = None,
        level: Level = 0.95,
        df: Freedom = "design",
        run: OfRun = None,
    ) -> T:
        """Test the second minus the first of two domains (`by`), or of `weight` and `versus`."""
        from surveydb.analysis import differences
        from surveydb.analysis.request import Request
        from surveydb.engine.syntax import split_outside

        if bool(by) == bool(versus) or (between and not by) or (samples and not versus):
            raise SurveyError(
                "Compare two domains with --by (and --between), or two weights with --versus "
                "(and --samples)."
            )
        if len(as_list(by)) > 1:
            raise SurveyError("Compare the levels of one variable. To cross two, write a || b.")
        variables = as_list(variable)
        if plausible:
            variables = [part for text in variables for part in split_outside(text, ",")]
        elif len(variables) != 1:
            raise SurveyError("Test one variable at a time, or combine several with --plausible.")
        hypothesis = differences.Hypothesis(alternative, margin, pooled)
        with self._reading(run) as (db, found):
            first = self._survey(db, found, weight, variance)
            request = Request(
                "ratio" if denominator else statistic,
                [text for one in variables for text in (one, *as_list(denominator))],
                as_list(by),
                as_condition(where),
                level=level,
                df=df,
                plausible=plausible,
                standard=self._standard(standardise, first),
            )
            second = self._survey(db, found, versus, variance) if versus else None

            def test(own: Request) -> dict[str, Any]:
                if second:
                    return differences.between_weights(first, second, own, samples, hypothesis)
                return differences.between_domains(first, own, as_list(between), hypothesis)

            return self._table(differences.over_versions(first, request, test))

    def test_association(
        self,
        first: Variable,
        second: Annotated[str, Argument("Another.")],
        *,
        weight: Weight = None,
        where: Where = None,
        variance: Variance = None,
        df: Freedom = "design",
        run: OfRun = None,
    ) -> T:
        """Rao and Scott's first- and second-order tests of independence."""
        from surveydb.analysis.association import association

        with self._reading(run) as (db, found):
            return self._table(
                association(
                    self._survey(db, found, weight, variance),
                    first,
                    second,
                    as_condition(where),
                    df,
                )
            )

    def test_regression(
        self,
        outcome: Outcome,
        predictors: Annotated[
            Names,
            Argument(
                "Numbers enter linearly; text and labelled codes by level. a:b is an interaction."
            ),
        ] = (),
        *,
        categorical: Annotated[
            Names, Option("Numeric predictors to enter by level.", commas=True)
        ] = (),
        logistic: Annotated[bool, Option("Fit a logistic model, not a linear one.")] = False,
        reference: Annotated[
            Mapping[str, Any] | Names,
            Option("A predictor's reference level. Default: its first.", metavar="NAME=LEVEL"),
        ] = (),
        odds_ratios: Annotated[bool, Option("Add the odds ratios and their intervals.")] = False,
        joint: Annotated[
            Sequence[Any] | str,
            Option(
                "Instead of coefficients, test all this predictor's levels, or a,b together.",
                tip="Repeat it for several tests.",
                metavar="NAME",
                type=list[str],
            ),
        ] = (),
        plausible: Plausible = False,
        weight: Weight = None,
        where: Where = None,
        variance: Variance = None,
        level: Level = 0.95,
        df: Freedom = "design",
        run: OfRun = None,
    ) -> T:
        """The coefficients of a linear or logistic regression, with design-based errors."""
        from surveydb.analysis.predictors import Model
        from surveydb.analysis.regression import coefficients, joint_tests
        from surveydb.analysis.survey import confidence

        confidence(level)
        tests = [as_list(one) for one in ([joint] if isinstance(joint, str) else joint or ())]
        if tests and (plausible or odds_ratios):
            raise SurveyError("--joint gives only tests, with no --plausible or --odds-ratios.")
        if len(as_list(outcome)) != 1 and not plausible:
            raise SurveyError("A model has one outcome. Combine several with --plausible.")
        model = Model(
            ",".join(as_list(outcome)),
            as_list(predictors),
            as_list(categorical),
            logistic,
            as_condition(where),
            {k: code_of(v) for k, v in pairs(reference, "--reference", "region=South").items()},
        )
        with self._reading(run) as (db, found):
            survey = self._survey(db, found, weight, variance)
            return self._table(
                joint_tests(survey, model, df, tests)
                if tests
                else coefficients(survey, model, level, df, plausible=plausible, odds=odds_ratios)
            )
