"""A plan becomes a recipe. Each step is drafted on the naive weights that the last one left."""

from dataclasses import dataclass, field
from random import Random

from generator.fits import ROOMS, Draft
from generator.naive.weights import Refused, Unsuitable, Weights
from generator.plan import Plan
from generator.variants import CATALOGUE

WHERES = ["urban", "x > 6", "zone <= 6"]
# These variants take their controls from a step before them.
NEED_A_STEP = "from an earlier step"


@dataclass
class Recipe:
    plan: Plan
    name: str
    keys: dict
    expected: Weights
    refusal: str | None = None  # words of the message, if the run must stop
    whole: dict | None = None  # the weight that this stack of two halves should equal
    replaced: list = field(default_factory=list)  # the planned variants that did not suit the data

    @property
    def weights(self):
        return {self.name: self.keys} | ({f"{self.name}_whole": self.whole} if self.whole else {})


def make(plan, start, survey):
    random, name = Random(f"recipe {plan.number}"), f"r{plan.number}"
    own_base = [step.kind for step in plan.steps if step.kind != "impute"][:1] == ["base"]
    keys = start.keys(random, own_base)
    state = survey.compute(keys, own_base)
    if not state.after and plan.steps[0].variant == NEED_A_STEP:
        keys["steps"] = [{"factor": {"value": "p2"}}]
        state = survey.compute(keys)
    recipe = Recipe(plan, name, keys, state)
    for place, choice in enumerate(plan.steps, 1):
        where = {"where": random.choice(WHERES)} if choice.where else {}
        add_step(recipe, choice, f"step_{place}", where, start, survey)
        if recipe.refusal:
            return recipe
    if "stack" in keys:
        recipe.whole = as_whole(recipe, start)
    return recipe


def add_step(recipe, choice, name, where, start, survey):
    variants, state = CATALOGUE[choice.kind], recipe.expected
    # Replicates with random moves are not the naive ones, so their limits need room to spare.
    rooms = range(0 if state.determined else ROOMS - 2, ROOMS)
    for variant in (choice.variant, next(iter(variants))):
        for room in rooms:
            keys = {"name": name} | where
            try:
                keys |= draft(variants[variant], recipe, name, where, room, start, survey)
                recipe.expected = survey.apply(state, {choice.kind: keys})
            except Unsuitable:
                continue
            except Refused as refusal:
                recipe.refusal = str(refusal)
            recipe.keys["steps"] = [*recipe.keys["steps"], {choice.kind: keys}]
            return
        recipe.replaced.append(choice)
    raise Unsuitable(f"No {choice.kind} suits recipe {recipe.plan.number}.")


def draft(variant, recipe, name, where, room, start, survey):
    """Drafting overlooks rows on another scale, since a step that is refused needs its keys too."""
    state = recipe.expected.copy()
    state.apart[:] = False
    random = Random(f"{recipe.name} {name}")
    return variant(Draft(state, survey, start, recipe.name, name, where, random, room))


def as_whole(recipe, start):
    """The same steps on the undivided file, which has had its `base` already."""
    names = {recipe.name: f"{recipe.name}_whole", "bare_stack": "bare_whole"}
    steps = []
    for step in recipe.keys["steps"]:
        [(kind, keys)] = step.items()
        if kind == "base":
            chances = keys.get("probability", "1")
            chance = chances if isinstance(chances, str) else " * ".join(chances)
            value = f"{keys.get('weight', 1)} * {keys.get('hits', 1)} / ({chance})"
            kept = {key: keys[key] for key in ("name", "where") if key in keys}
            kind, keys = "factor", kept | {"value": value}
        if (source := keys.get("controls_from", {})).get("weight") in names:
            keys = keys | {"controls_from": source | {"weight": names[source["weight"]]}}
        steps.append({kind: keys})
    return start.whole(steps)
