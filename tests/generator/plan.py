"""What each recipe number stands for. No data are needed to tell.

Ten recipes in a row are a batch, which shares a start, a variance method and the data. The batches
take the starts x methods in turn, and each of those goes through the ordered pairs of kinds from
its own place. Options are dealt from shuffled decks, so none comes twice before all came once.
"""

from dataclasses import dataclass
from itertools import count, product
from math import ceil
from random import Random

from generator.data import UNCLUSTERED
from generator.starts import DESIGNS, EARLIER_STEPS, STARTS
from generator.variants import CATALOGUE

BATCH = 10
METHODS = ["linearisation", "jackknife", "bootstrap"]
SIZES = ["small", "small", "large", "streamed", "swept"]
KINDS = sorted(CATALOGUE)
CROSS = list(product(METHODS, STARTS))
PAIRS = [
    (a, KINDS[(at + gap) % len(KINDS)]) for gap in range(len(KINDS)) for at, a in enumerate(KINDS)
]
# So many recipes hold every pair, and every variant with and without `where`.
EVERY_PAIR = 2 * BATCH * len(CROSS)
# So many hold every start x method x pair.
EVERY_CROSSING = ceil(len(PAIRS) / BATCH) * BATCH * len(CROSS)


@dataclass(frozen=True)
class Setting:
    """What the recipes of a batch share."""

    batch: int
    start: str
    method: str
    design: str
    earlier: str  # the steps of a parent, or of the parts of a stack
    size: str  # which thresholds are lowered


@dataclass(frozen=True)
class Choice:
    kind: str
    variant: str
    where: bool


@dataclass(frozen=True)
class Plan:
    number: int
    setting: Setting
    pair: tuple[str, str]
    steps: tuple[Choice, ...]


def deck(name, cards):
    random = Random(name)
    while True:
        yield from random.sample(cards, len(cards))


def all_plans():
    sizes = deck("sizes", SIZES)
    designs = {start: deck(f"designs of {start}", DESIGNS) for start in STARTS}
    earlier = {start: deck(f"steps before {start}", list(EARLIER_STEPS)) for start in STARTS}
    options = {kind: deck(kind, list(product(CATALOGUE[kind], [False, True]))) for kind in KINDS}
    for batch in count():
        turn, cell = divmod(batch, len(CROSS))
        method, start = CROSS[cell]
        design, size = next(designs[start]), next(sizes)
        # A jackknife without clusters has so many replicates that small batches would take minutes.
        if design in UNCLUSTERED and method != "bootstrap" and size in ("large", "streamed"):
            size = "small"
        setting = Setting(batch, start, method, design, next(earlier[start]), size)
        for place in range(BATCH):
            number = batch * BATCH + place
            pair = PAIRS[(turn * BATCH + place + cell * len(PAIRS) // len(CROSS)) % len(PAIRS)]
            kinds = around(pair, Random(number))
            steps = tuple(Choice(kind, *next(options[kind])) for kind in kinds)
            yield Plan(number, setting, pair, steps)


def around(pair, random):
    """The pair, sometimes with a step before it or after it."""
    before = random.choice([[], [], [], ["nonresponse"], ["eligibility"], ["poststratify"]])
    after = random.choice([[], [], [], [], ["rake"], ["calibrate"], ["trim"], ["poststratify"]])
    if "base" in pair or (before == ["poststratify"] and {"nonresponse", "eligibility"} & {*pair}):
        before = []
    return [*before, *pair, *after]


_dealt, _source = [], all_plans()


def plan(number):
    while len(_dealt) <= number:
        _dealt.append(next(_source))
    return _dealt[number]


def batches(first, count):
    """These recipe numbers, as a list for each batch."""
    numbers = range(first, first + count)
    return [
        [number for number in range(batch * BATCH, (batch + 1) * BATCH) if number in numbers]
        for batch in range(first // BATCH, numbers[-1] // BATCH + 1)
    ]
