"""A project's own step."""

import pytest

from helpers import (
    BASE,
    CLUSTERED,
    CODES,
    MARGINS,
    close,
    refusal,
    replicates,
    simulated,
    weigh,
)

SAMPLE = simulated()


OWN = """
{% macro spread(cells, power=1) %}
select cell, replicate,
    (disposition = 'respondent')::integer * pow(
        sum(weight) over class / sum(weight) filter (disposition = 'respondent') over class,
        {{ power }}
    ) as factor
from {{ cells }} window class as (partition by class, replicate)
{% endmacro %}
{% macro partial(cells) %}
select cell, replicate, 1 as factor from {{ cells }} where replicate = 0
{% endmacro %}
{% macro by_row(cells) %}
select cell, replicate, x / weight as factor from {{ cells }}
{% endmacro %}
{% macro broken(cells) %} select {{ nothing }} {% endmacro %}
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "macros").mkdir()
    (tmp_path / "macros" / "own.sql").write_text(OWN)
    sample = SAMPLE.query("status in ('r', 'n')")
    return lambda *steps: replicates(
        weigh(
            tmp_path,
            sample,
            BASE,
            *steps,
            disposition=CODES,
            design=CLUSTERED,
            replicates={"method": "jk2"},
        )
    )


def test_an_own_macro_has_the_contract_of_the_built_in_steps(own):
    rake = {"rake": {"controls": MARGINS}}
    close(
        own({"macro": {"call": "spread", "by": "age", "args": {"power": 1}}}, rake),
        own({"nonresponse": {"by": "age"}}, rake),
    )
    close(own({"macro": {"call": "by_row", "by": "id", "sums": {"x": "x"}}}), own({"factor": "x"}))


def test_faults_of_an_own_macro(own):
    assert "no factor" in refusal(own, {"macro": {"call": "partial"}})
    assert "macros/own.sql" in refusal(own, {"macro": {"call": "broken"}})
    assert "Did you mean 'spread'" in refusal(own, {"macro": {"call": "spraed"}})
