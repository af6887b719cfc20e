"""The recipes of a batch run as the weights of one project, and each is checked."""

import json
import warnings
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache
from tempfile import TemporaryDirectory
from time import process_time
from traceback import format_exc

import yaml

from surveydb import SurveyWarning

from generator import checks, recipes, variances
from generator.naive.survey import Survey
from generator.plan import plan
from generator.product import Product, Published
from generator.starts import Start
from generator.thresholds import lowered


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
    def __init__(self, setting, product):
        self.setting, self.product, self.tally = setting, product, Counter()
        self.replicated = setting.method != "linearisation"
        self.start = start = Start(setting)
        self.tables, drawn, bootstraps = start.tables, {}, {}
        # The draw and the bootstrap's factors are random, so they are taken from the product.
        random_factors = start.bootstrap and not start.supplied
        if start.drawn or random_factors:
            self.run({f"bare_{table}": start.weights[f"bare_{table}"] for table in start.files})
        if start.drawn:
            drawn["sample"] = product.query("from samples.sample order by id")
        for table in start.files if random_factors else []:
            w = Published(product, f"bare_{table}", replicated=True).weights.to_numpy()
            bootstraps[table] = w[:, 1:] / w[:, :1]
        start.complete((start.tables | drawn)["sample"])
        self.tables = start.tables | drawn
        self.survey = Survey(self.tables, start.weights, start.designs, bootstraps)

    def document(self, weights, replicated):
        """A recipe with these weights, and those that they need."""
        shared, needed = self.start.weights, dict(weights)
        while more := (names_in(needed) & set(shared)) - set(needed):
            needed = {name: shared[name] for name in sorted(more)} | needed
        for name, keys in needed.items():
            if not replicated and name != "other_replicated":
                needed[name] = {key: value for key, value in keys.items() if key != "replicates"}
        samples = {"samples": self.start.samples} if self.start.samples else {}
        # The round trip leaves plain numbers, and no shared objects for YAML to write as aliases.
        return json.loads(json.dumps(samples | {"weights": needed}))

    def run(self, weights, replicated=True):
        document = self.document(weights, replicated)
        used = (names_in(document) & set(self.tables)) - set(self.start.samples)
        self.product.run(document, {name: self.tables[name] for name in sorted(used)})

    def error_of(self, made, replicated):
        """Run these recipes together, and give the error that stops them, if any does."""
        weights = {name: keys for recipe in made for name, keys in recipe.weights.items()}
        try:
            self.run(weights, replicated)
        except Exception as error:
            return error
        return None

    def in_turn(self, made, replicated):
        """Yield each recipe with its error, or with None while its weights are published."""
        together = self.error_of(made, replicated) if made else None
        if not together or len(made) == 1:
            yield from ((recipe, together) for recipe in made)
            return
        explained = False
        for recipe in made:
            error = self.error_of([recipe], replicated)
            explained |= error is not None
            yield recipe, error
        if not explained:
            raise RuntimeError("The batch fails, but none of its recipes does alone.") from together

    def check(self, numbers):
        made = [recipes.make(plan(number), self.start, self.survey) for number in numbers]
        legal = [recipe for recipe in made if not recipe.refusal]
        faults, jackknives = {recipe.name: [] for recipe in made}, {}

        # Where the manual does not determine the replicates, the product's jackknife stands in.
        undetermined = [replace(one, whole=None) for one in legal if not one.expected.determined]
        for recipe, error in self.in_turn([] if self.replicated else undetermined, True):
            if error:
                faults[recipe.name].append(f"refused with a jackknife: {error}")
            else:
                jackknives[recipe.name] = variances.replicated(self.published(recipe, True))

        for recipe, error in self.in_turn(legal, self.replicated):
            if error:
                faults[recipe.name].append(f"refused: {type(error).__name__}: {error}")
            elif not faults[recipe.name]:
                try:
                    faults[recipe.name] += self.compare(recipe, jackknives.get(recipe.name))
                except Exception:
                    faults[recipe.name].append(f"error while reading the results: {format_exc()}")

        for recipe in made:
            self.count(recipe)
            if recipe.refusal:
                error = self.error_of([recipe], self.replicated)
                faults[recipe.name] += checks.refusal(recipe, error)
        return [self.failure(one, faults[one.name]) for one in made if faults[one.name]]

    def published(self, recipe, replicated):
        return Published(self.product, recipe.name, replicated)

    def compare(self, recipe, jackknife):
        found = self.published(recipe, self.replicated)
        if wrong := list(checks.weights(recipe, found)):
            yield from wrong
            return
        yield from (f"postconditions: '{step}' has too few" for step in found.unchecked_steps())
        # To save time, half of the recipes with replicates estimate totals, and half means.
        number, statistics = recipe.plan.number, variances.STATISTICS
        if self.replicated:
            yield from checks.estimates(recipe, found, statistics[number % 2], "replicates")
        # A third of the jackknife's recipes are linearised too, since that takes another path.
        if not self.replicated or (self.setting.method == "jackknife" and number % 3 == 0):
            if self.replicated and not recipe.expected.determined:
                jackknife = variances.replicated(found)
            exact = cache(lambda: self.survey.infinitesimal().compute(recipe.keys))
            for statistic in statistics:
                yield from checks.estimates(recipe, found, statistic, "linearised")
                yield from variances.check(recipe, found, statistic, jackknife, exact, self.tally)
        if recipe.whole:
            self.tally["stacks compared with the whole"] += 1
            replicated = self.setting.method == "jackknife"
            whole = Published(self.product, f"{recipe.name}_whole", replicated)
            yield from checks.halves(recipe, found, whole)

    def count(self, recipe):
        self.tally["recipes"] += 1
        if recipe.refusal:
            self.tally["recipes that must be refused"] += 1
        elif self.replicated:
            compared = "compared" if recipe.expected.determined else "not compared"
            self.tally[f"recipes whose replicate weights are {compared}"] += 1
        for choice in recipe.replaced:
            self.tally[f"steps replaced by a simpler one: {choice.kind}, {choice.variant}"] += 1

    def failure(self, recipe, faults):
        document = self.document(recipe.weights, self.replicated)
        text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=100)
        return Failure(recipe.plan.number, faults, text)


def check_batch(numbers):
    """The failures among these recipes of one batch, and a count of what was compared."""
    setting, began = plan(numbers[0]).setting, process_time()
    with (
        TemporaryDirectory() as folder,
        closing(Product(folder)) as product,
        lowered(setting.size),
        warnings.catch_warnings(action="ignore", category=SurveyWarning),
    ):
        try:
            batch = Batch(setting, product)
            failures, tally = batch.check(numbers), batch.tally
        except Exception:
            fault = f"error in the batch: {format_exc()}"
            failures = [Failure(number, [fault], "") for number in numbers]
            tally = Counter(recipes=len(numbers))
    return failures, tally + Counter({"CPU seconds": process_time() - began})
