"""The top of survey.yml."""

from typing import Literal, Self

from pydantic import model_validator

from surveydb.recipe.samples import Frame, Sample
from surveydb.recipe.sources import Source
from surveydb.recipe.spec import Count, Expr, Exprs, Name, Positive, Spec, Text, option
from surveydb.recipe.tables import NamedTable
from surveydb.recipe.weights import Weight


class NamedEstimate(Spec):
    """An estimate that is computed and stored with every run."""

    statistic: Literal["mean", "total", "proportion", "ratio", "quantile", "sd"] = option(
        "mean", "What to estimate."
    )
    variables: Exprs = option(
        ..., "One or more; for `ratio`, numerator and denominator.", min_length=1
    )
    weight: Name | None = option(None, "Needed when there are several weights.")
    by: Exprs = option([], "Domains.")
    where: Expr | None = option(None, "Estimate for these rows only.")
    at: list[float] = option([0.5], "Probabilities for `quantile`.")
    variance: Literal["replicates", "linearised"] | None = option(
        None, "Default: replicates, if any."
    )
    level: float = option(0.95, "Confidence level.", gt=0, lt=1)
    interval: Literal["logit", "wald", "korn-graubard", "woodruff", "r-survey"] = option(
        "logit", "Interval of a proportion. That of a quantile is Woodruff's unless `r-survey`."
    )
    df: Literal["design", "domain"] = option(
        "design", "Degrees of freedom: the design's, or the domain's PSUs less its strata."
    )
    plausible: bool = option(
        False, "Combine the variables, or any range such as `pv1..pv10`, by Rubin's rules."
    )
    standardise: dict[str, dict[str, float]] | None = option(
        None, "A standard population: a variable, or `a * b`, with the size of each class."
    )


class Flags(Spec):
    """When an estimate is flagged as too thin to publish."""

    min_n: int = option(30, "Fewest respondents.", ge=0)
    max_cv: Positive = option(0.3, "Largest coefficient of variation.")
    min_psus: int = option(0, "Fewest PSUs with respondents in the domain.", ge=0)


class Settings(Spec):
    """What a run may use. Command-line options take precedence."""

    threads: Count | None = option(None, "Default: one for each core.")
    memory_limit: Text | None = option(None, "Such as `2GB`. Default: 80% of the machine's memory.")
    spill_folder: Text | None = option(
        None, "Where work goes that exceeds it. Default: by the database."
    )


class Recipe(Spec):
    """The whole of survey.yml."""

    title: Text | None = option(None, "The survey's name, for the report.")
    sources: dict[Name, Source] = option({}, "Input files and tables, by name.")
    frames: dict[Name, Frame] = option({}, "Frames prepared for sampling, by name.")
    samples: dict[Name, Sample] = option({}, "Samples to draw, by name.")
    weights: dict[Name, Weight] = option({}, "Weights to compute, by name.")
    estimates: dict[Name, NamedEstimate] = option({}, "Estimates to store with each run, by name.")
    tables: dict[Name, NamedTable] = option({}, "Tables for the command `table`, by name.")
    flags: Flags | None = option(None, "Rules for thin estimates.")
    settings: Settings | None = option(None, "Threads, memory and spill folder.")

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if not (self.sources or self.weights or self.samples):
            raise ValueError("The recipe is empty. `surveydb init` writes one to start from.")
        return self
