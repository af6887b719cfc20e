"""`caps`: each line is what a run with that cap gives, with Potter's mean squared error."""

import pytest

from helpers import BASE, CLUSTERED, MARGINS, close, finals, refusal, simulated, weight, write

SAMPLE = simulated().assign(w=lambda d: d.x**2 / 4)


def capped(folder, steps, **keys):
    """The weight `main` has the first of these chains, and branches of its base the others."""
    weights = {"main": weight(BASE, *steps[0], design=CLUSTERED, **keys)}
    for at, own in enumerate(steps[1:], 1):
        weights[f"branch_{at}"] = {"parent": {"weight": "main", "step": "base"}, "steps": own}
    named = {"y": {"weight": "main", "variables": "y"}}
    project = write(folder, {"weights": weights, "estimates": named}, sample=SAMPLE)
    project.run()
    return project


@pytest.mark.parametrize("keys", [{}, {"replicates": {"method": "jkn"}}])
def test_against_runs_with_and_without_the_cap(tmp_path, keys):
    def chain(cap):
        return [{"rake": {"controls": MARGINS, "max": cap}}, "normalize"]

    project = capped(tmp_path, [chain({"mean": 2}), chain(None)], **keys)
    free, two, tight = project.caps(weight="main", at=[1.01, 2]).itertuples()
    test = project.test_difference("y", weight="branch_1", versus="main").iloc[0]
    own, weights = project.estimate("mean", "y", weight="main").iloc[0], finals(project)
    assert abs(test.estimate) > test.se
    close(
        [free.estimate, two.estimate, two.shift], [test.first_estimate, own.estimate, test.estimate]
    )
    close(two.mse, own.se**2 + test.estimate**2 - test.se**2)
    close(two.deff, (weights**2).mean() / weights.mean() ** 2)
    assert "cannot all be met" in tight.flag


def test_a_weight_without_a_cap_gets_a_trim(tmp_path):
    project = capped(tmp_path, [[], [{"trim": {"max": {"quantile": 0.9}}}]])
    found = project.caps("x", weight="main", of="quantile", at=0.9)
    close(found.estimate[1], project.estimate("mean", "x", weight="branch_1").estimate[0])
    close(project.caps("x", weight="branch_1", at=0.9).estimate, found.estimate)
    assert project.caps(weight="main", at=2).largest[1] == pytest.approx(2)
    assert "takes a `max`" in refusal(project.caps, weight="main", step="base")
