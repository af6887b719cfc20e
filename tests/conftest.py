import pytest

from surveydb.chain import batches, model_rows, stored
from surveydb.steps import _near_caps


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
