from collections import Counter

import pytest

from surveydb.chain import batches, model_rows, stored
from surveydb.driver import comments
from surveydb.steps import _near_caps


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run every case of the slow tests")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--thorough"):
        return
    seen, kept = Counter(), []
    for item in items:
        thinned = item.get_closest_marker("one_in")
        if not thinned or seen[item.function] % thinned.args[0] == 0:
            kept.append(item)
        seen[item.function] += 1
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = kept


@pytest.fixture(autouse=True)
def fewer_comments(request, monkeypatch):
    """Comments on views take a tenth of a second in each new database. The commands, which run
    in their own processes, still write them."""
    if not (request.node.get_closest_marker("comments") or request.config.getoption("--thorough")):
        monkeypatch.setattr(comments, "on_records", lambda db: None)
        monkeypatch.setattr(comments, "on_results", lambda *args, **named: None)


@pytest.fixture
def as_if_large(monkeypatch):
    """A function after which small samples take the ways that are meant for large ones."""

    def switch(*, streamed=False):
        monkeypatch.setattr(batches, "AT_LEAST", 0)
        monkeypatch.setattr(batches, "WORTHWHILE", 0)
        monkeypatch.setattr(_near_caps, "WORTHWHILE", 0)
        monkeypatch.setattr(stored, "FEW_ROWS", 0)
        if streamed:
            monkeypatch.setattr(model_rows, "MOST_KEPT", 0)

    return switch
