"""`eligibility`: share out the weight of units whose eligibility is unknown."""

from dataclasses import replace

from surveydb.chain.context import Context
from surveydb.chain.step import BY, Outcome
from surveydb.engine.render import sql
from surveydb.recipe.spec import Exprs, option
from surveydb.recipe.steps import Collapse
from surveydb.steps._transfer import Transfer, Transferring

_TRANSFER = Transfer(
    "unknown",
    ("respondent", "nonrespondent", "ineligible"),
    "These classes have units of unknown eligibility and no known unit to take their weight",
)


class Eligibility(Transferring):
    """Move the weight of units of unknown eligibility to the known units of their class."""

    formula = "w′ = w × Σ w of the class ÷ Σ w of its units of known eligibility"

    by: Exprs = option([], BY)
    collapse: Collapse | None = option(
        None, "Merge thin classes. Known units count as respondents."
    )

    def apply(self, context: Context) -> Outcome:
        where = self.covered(context, _TRANSFER)
        made = self.within_classes(
            context,
            _TRANSFER,
            context.variables(self.by),
            where,
            lambda cells, _: sql.steps.eligibility.eligibility_factors(cells),
        )
        moved = "The weight of units of unknown eligibility is moved to the known units"
        return replace(made, sentence=f"{moved}, {made.sentence}.")
