"""Keys of `tables`. The command `table` has an option for each."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from surveydb.recipe.spec import Expr, Exprs, Name, Spec, Text, Texts, listed, option


class NamedTable(Spec):
    """A table that `surveydb table NAME` makes."""

    title: Text | None = option(None, "Its heading.")
    questions: Texts = option([], "Columns or expressions; `q1..q9` and `q*` stand for several.")
    by: Exprs = option([], "Banner variables, which stand side by side.")
    weight: Name | None = option(None, "Needed when there are several weights.")
    where: Expr | None = option(None, "Only these respondents.")
    texts: dict[str, Text] = option({}, "Wording of questions and banners. Default: their labels.")
    mean: Texts = option([], "Questions that get a mean though they have few values or labels.")
    categorical: Texts = option([], "Numbers that get percentages though they have many values.")
    nets: dict[str, Texts] = option(
        {}, "Each net's name, or `QUESTION: name`, with the levels that it adds up."
    )
    multiple: Texts = option(
        [], "Multiple-choice questions, each a pattern, a range, `a,b,c` or one column of lists."
    )
    chosen: Texts = option([], "The values that mean yes in their columns. Default: detected.")
    separator: Text | None = option(None, "What divides such lists. Default: `;`, `|` or a comma.")
    missing: Literal["omit", "codes", "all"] = option(
        "omit", "Which missing answers are shown, and count in the base."
    )
    show: Annotated[list[Literal["se", "ci", "count"]], listed] = option(
        [], "Further figures below each estimate."
    )
    decimals: int = option(1, "Decimals of percentages.", ge=0, le=6)
    level: float = option(0.95, "Confidence level, also of the letters.", gt=0, lt=1)
    bonferroni: bool = option(False, "Correct the letters for the number of pairs in a banner.")
    variance: Literal["replicates", "linearised"] | None = option(
        None, "Default: replicates, if any."
    )
    df: Literal["design", "domain"] = option("design", "Degrees of freedom, as for estimates.")

    @model_validator(mode="after")
    def _has_questions(self) -> Self:
        if not (self.questions or self.multiple or self.mean):
            raise ValueError("Give the table's `questions`.")
        if self.separator == "":
            raise ValueError("`separator` cannot be empty.")
        return self
