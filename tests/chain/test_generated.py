"""Generated recipes against a naive implementation. `python -m generator` runs any others."""

import ast
from itertools import product
from pathlib import Path

import pytest

from surveydb.steps import KINDS

from generator import naive
from generator.naive.steps import RULES
from generator.plan import CROSS, EVERY_CROSSING, EVERY_PAIR, SIZES, batches, plan
from generator.running import check_batch
from generator.starts import DESIGNS
from generator.variants import CATALOGUE


def title(numbers):
    setting = plan(numbers[0]).setting
    return f"{numbers[0]}-{numbers[-1]}-{setting.start}-{setting.method}"


@pytest.mark.parametrize("numbers", batches(0, EVERY_PAIR), ids=title)
def test_recipes(numbers):
    failures, _ = check_batch(numbers)
    if failures:
        pytest.fail("\n".join(map(str, failures)), pytrace=False)


def test_every_kind_of_step_has_variants_and_a_naive_rule():
    assert set(CATALOGUE) == set(KINDS), "List the step's options in generator/variants.py."
    assert set(RULES) == set(KINDS), "Write the step's rule in generator/naive/steps.py."


def test_the_recipes_that_run_here_hold_every_pair_and_every_option():
    plans = [plan(number) for number in range(EVERY_PAIR)]
    assert {one.pair for one in plans} == set(product(KINDS, KINDS))
    assert {(one.setting.method, one.setting.start) for one in plans} == set(CROSS)
    assert {one.setting.design for one in plans} == set(DESIGNS)
    assert {one.setting.size for one in plans} == set(SIZES)
    assert {(step.kind, step.variant, step.where) for one in plans for step in one.steps} == {
        (kind, variant, where)
        for kind, variants in CATALOGUE.items()
        for variant, where in product(variants, [False, True])
    }


def test_a_long_run_crosses_every_start_and_method_with_every_pair():
    plans = map(plan, range(EVERY_CROSSING))
    found = {((one.setting.method, one.setting.start), one.pair) for one in plans}
    assert found == set(product(CROSS, product(KINDS, KINDS)))


def test_the_naive_implementation_imports_nothing_of_the_product():
    for path in Path(naive.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "surveydb" not in ast.unparse(node), path


def test_a_small_difference_in_a_weight_is_reported(monkeypatch):
    rule = RULES["base"]

    def spoiled(state, keys, survey):
        rule(state, keys, survey)
        state.w[::10] *= 1.0001

    monkeypatch.setitem(RULES, "base", spoiled)
    [failure], _ = check_batch([0])
    assert failure.faults[0].startswith("full sample")
    assert str(failure).startswith("Recipe 0")
    assert "weights:" in failure.recipe
