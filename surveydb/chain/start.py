"""Give a weight its design, and with it the replicate factors that its chain starts from."""

from copy import deepcopy
from dataclasses import replace

from surveydb.chain.context import RESPONDENTS, Surroundings
from surveydb.chain.layers import Chain, Layer, Lookup
from surveydb.chain.model import State
from surveydb.design.forming import form_design
from surveydb.design.roster import Above, Chances, Roster
from surveydb.engine.errors import SurveyError
from surveydb.engine.render import sql, subquery
from surveydb.engine.syntax import all_of
from surveydb.recipe.weights import Weight
from surveydb.store.work import Work


def with_design(
    work: Work, state: State, spec: Weight, chances: Chances, around: Surroundings
) -> State:
    units, above = state.units, None
    if state.link:
        parent = around.weights[state.link.weight].value
        rows = subquery.chain.units.stored_units(parent.table, parent.state)
        above = Above(parent.state.units.input, parent.state.units.ids, rows, state.link.samples)

    earlier = None
    if spec.replicates and (title := spec.replicates.follows):
        theirs = around.weights[title].value.state
        if not theirs.chain.replicates.made:
            raise SurveyError(f"'{title}' has no replicates that were made from its design.")
        earlier = theirs.design, theirs.chain.replicates

    def start() -> Roster:
        roster = Roster(work, units.view, units.input, units.ids, units.number + 1)
        roster.excluded, roster.above = units.excluded, above
        roster.design, roster.replicates = deepcopy((state.design, state.chain.replicates))
        roster.earlier = earlier
        return roster

    roster, contrasts = form_design(start, spec, chances)
    chain = Chain(roster.replicates, state.chain.layers)
    if contrasts:
        key, factors = contrasts
        table = work.store("factors", sql.chain.layers.factor_lookup(factors, chain.width))
        chain = chain.then(Layer.of_factors(Lookup(table, key, ["factor"]), kind="share"))
    work.drop_temporary()
    if spec.replicates and spec.replicates.columns:
        lacking = sql.design.supplied.lacks_replicates(roster.replicates)
        roster.refuse(
            all_of([lacking, sql.chain.carrying.is_one_of(RESPONDENTS)]),
            "A replicate weight is missing for {units}",
        )
    claims = state.claims.adding(*roster.sources)
    units = replace(units.as_in(roster), derived=roster.derived)
    return replace(state, units=units, chain=chain, design=roster.design, claims=claims)
