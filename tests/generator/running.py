"""The product runs a batch of recipes as the weights of one project, and each is checked."""

import json
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from traceback import format_exc

import yaml

from generator import checks, recipes
from generator.naive.survey import Survey
from generator.paths import lowered
from generator.plan import plan
from generator.starts import Start
from generator.variants import MACROS
from surveydb import Project, SurveyError
from surveydb.engine.errors import SurveyWarning


@dataclass
class Failure:
    number: int
    faults: list
    recipe: str

    def __str__(self):
        faults = "".join(f"  {fault}\n" for fault in self.faults)
        return f"Recipe {self.number}, {plan(self.number).setting}\n{faults}{self.recipe}"


def names_in(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return {name for part in value for name in names_in(part)}
    return {value}


class Batch:
    def __init__(self, setting, folder):
        self.setting, self.folder, self.start = setting, Path(folder), Start(setting)
        self.tally, self.projects = Counter(), 0
        start, drawn, bootstraps = self.start, {}, {}
        self.tables = start.tables
        # The draw and the bootstrap's factors are random, so they are taken from the product.
        random_factors = start.bootstrap and not start.supplied
        if start.drawn or random_factors:
            bare = {f"bare_{table}": start.weights[f"bare_{table}"] for table in start.files}
            project = self.run(bare)
            if start.drawn:
                drawn["sample"] = project.sql("select * from samples.sample order by id")
            for table in start.files if random_factors else []:
                w = checks.Published(project, f"bare_{table}").weights.to_numpy()
                bootstraps[table] = w[:, 1:] / w[:, :1]
        start.complete((start.tables | drawn)["sample"])
        self.tables = start.tables | drawn
        self.survey = Survey(
            self.tables, start.weights, start.designs, bootstraps, not start.large_fractions
        )

    def document(self, weights, replicates=True):
        """A recipe with these weights, and those that they need."""
        shared, needed = self.start.weights, dict(weights)
        while more := (names_in(needed) & set(shared)) - set(needed):
            needed = {name: shared[name] for name in sorted(more)} | needed
        for name, keys in needed.items():
            if not replicates and name != "other_replicated":
                needed[name] = {key: value for key, value in keys.items() if key != "replicates"}
        samples = {"samples": self.start.samples} if self.start.samples else {}
        return json.loads(json.dumps(samples | {"weights": needed}))

    def run(self, weights, replicates=True):
        document = self.document(weights, replicates)
        self.projects += 1
        folder = self.folder / str(self.projects)
        (folder / "macros").mkdir(parents=True)
        (folder / "macros" / "own.sql").write_text(MACROS, "utf-8")
        used = (names_in(document) & set(self.tables)) - set(self.start.samples)
        sources = {name: self.tables[name] for name in sorted(used)}
        project = Project(folder, recipe=document, sources=sources, threads=1)
        project.run()
        listed = project.sql("select * from meta.replicates where replicate > 0 order by replicate")
        project.coefficients = {
            name: rows.coefficient.to_numpy() for name, rows in listed.groupby("weight")
        }
        return project

    def run_all(self, made, replicates):
        """For each recipe its project, or the error that stops it when it runs alone."""
        if not made:
            return {}
        try:
            weights = {name: keys for recipe in made for name, keys in recipe.weights.items()}
            return dict.fromkeys((recipe.name for recipe in made), self.run(weights, replicates))
        except Exception as error:
            if len(made) == 1:
                return {made[0].name: error}
            alone = {}
            for recipe in made:
                alone |= self.run_all([recipe], replicates)
            if not any(isinstance(result, Exception) for result in alone.values()):
                alone[made[0].name] = RuntimeError(f"The batch fails, but no recipe alone: {error}")
            return alone

    def check(self, numbers):
        made = [recipes.make(plan(number), self.start, self.survey) for number in numbers]
        legal = [recipe for recipe in made if not recipe.refusal]
        replicates = self.setting.method != "linearisation"
        results = twins = self.run_all(legal, replicates)
        if not replicates:
            random = [replace(one, whole=None) for one in legal if not one.expected.pinned]
            twins = self.run_all(random, replicates=True)
        failures = []
        for recipe in made:
            self.count(recipe)
            if recipe.refusal:
                faults = list(refusal(recipe, self.run_all([recipe], replicates)[recipe.name]))
            else:
                faults = []
                try:
                    faults += self.compare(recipe, results[recipe.name], twins.get(recipe.name))
                except Exception as error:
                    faults.append(f"error: {type(error).__name__}: {error}")
            if faults:
                document = self.document(recipe.weights, replicates)
                text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=100)
                failures.append(Failure(recipe.plan.number, faults, text))
        return failures

    def count(self, recipe):
        self.tally["recipes"] += 1
        if recipe.refusal:
            self.tally["recipes that must be refused"] += 1
        elif not recipe.expected.pinned:
            self.tally["recipes whose replicates have random moves"] += 1
        for choice in recipe.replaced:
            self.tally[f"steps replaced by a simpler one: {choice.kind}, {choice.variant}"] += 1

    def compare(self, recipe, project, twin):
        for result in (project, twin):
            if isinstance(result, Exception):
                raise result
        method, found = self.setting.method, checks.Published(project, recipe.name)
        variance = "linearised" if method == "linearisation" else "replicates"
        wrong = list(checks.weights(recipe, found))
        yield from wrong
        if wrong:
            return
        yield from checks.estimates(recipe, found, variance)
        # A third of the jackknife's recipes are linearised too, since that takes another path.
        if method == "linearisation" or (method == "jackknife" and recipe.plan.number % 3 == 0):
            exact = cache(lambda: replace(self.survey, reach=1e-3, done={}).compute(recipe.keys))
            jackknife = checks.Published(twin, recipe.name)
            yield from checks.linearised(recipe, found, jackknife, exact, self.tally)
        if recipe.whole:
            self.tally["stacks compared with the whole"] += 1
            whole = checks.Published(project, f"{recipe.name}_whole")
            yield from checks.halves(recipe, found, whole, variance)


def refusal(recipe, result):
    if not isinstance(result, Exception):
        yield f"not refused: the message should say {recipe.refusal!r}"
    elif not isinstance(result, SurveyError) or recipe.refusal not in str(result):
        yield f"wrongly refused: {type(result).__name__}: {result}"


def check_batch(numbers):
    """The failures among these recipes of one batch, and a count of what was compared."""
    setting, began = plan(numbers[0]).setting, process_time()
    with TemporaryDirectory() as folder, lowered(setting.size), warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=SurveyWarning)
        try:
            batch = Batch(setting, folder)
            failures, tally = batch.check(numbers), batch.tally
        except Exception:
            fault = f"batch: it could not be made\n{format_exc()}"
            failures = [Failure(number, [fault], "") for number in numbers]
            tally = Counter(recipes=len(numbers))
    return failures, tally + Counter({"CPU seconds": process_time() - began})
