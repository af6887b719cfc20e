"""Do a stored weight's last steps again with other keys, in temporary tables."""

from dataclasses import replace
from pathlib import Path

from surveydb.chain.context import Context, Surroundings
from surveydb.chain.model import State, StoredWeight
from surveydb.chain.step import place_of, state_after
from surveydb.chain.stored import state_at
from surveydb.engine.database import Database
from surveydb.engine.errors import SurveyError
from surveydb.engine.library import Library
from surveydb.engine.render import sql
from surveydb.engine.tables import Table
from surveydb.recipe.load import RECIPE, parse_project
from surveydb.steps import KINDS, Placed, steps_of
from surveydb.store.nodes import Built, Stage, load
from surveydb.store.origins import files_of, recipe_run
from surveydb.store.runs import stages
from surveydb.store.work import Work


class Retrial:
    def __init__(self, db: Database, run: int, name: str, weight: StoredWeight) -> None:
        self.db, self.weight, self._trials = db, weight, 0
        run = recipe_run(db, run, Stage("weight", name))
        if RECIPE not in (texts := files_of(db, run)):
            raise SurveyError("A release has no steps to do again. Use its project.")
        files = parse_project(Path(), texts, KINDS)
        self.steps = steps_of(files.recipe.weights[name])[: len(weight.steps)]
        self.around = Surroundings(macros=Library(files.under("macros")))
        for stage, node in stages(db, run).items():
            if stage.kind == "weight" and stage.name != name:
                self.around.weights[stage.name] = Built(node, load(db, StoredWeight, node))
            elif stage.kind in ("source", "model", "frame", "sample"):
                self.around.tables[stage.name] = Built(node, load(db, Table, node))

    def after(self, kept: int, steps: list[Placed]) -> StoredWeight:
        """The weight if these steps were to follow its first `kept`."""
        db, weight = self.db, self.weight
        earlier = {step.name: load(db, State, step.node) for step in weight.steps[:kept]}
        if earlier:
            state = list(earlier.values())[-1]
        else:  # only a branch has no `base`
            assert weight.state.link
            link = weight.state.link
            state = state_at(db, load(db, StoredWeight, link.node), link.step)[1]
        self._trials += 1
        work = Work(db, f"trial {self._trials}")
        view = work.view(sql.chain.units.stored_units(weight.table, state, filled=True))
        state = replace(state, units=replace(state.units, view=view))
        for done, placed in enumerate(steps, 1):
            place = place_of(placed.name, [p.step for p in steps[done - 1 :]], self.around, earlier)
            context = Context(Work(db, f"{work.label} step {done}"), state, place)
            state = earlier[placed.name] = state_after(context, placed.step)
        table = work.store("units", sql.chain.views.kept_columns(state.units))
        return StoredWeight(table, state, [], names=weight.names)
