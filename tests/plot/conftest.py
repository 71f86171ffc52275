import pytest
from matplotlib import pyplot

from gpuscan._raster import pieces


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def small_pieces(monkeypatch):
    """Make a small result need many pieces, as a large one does."""
    monkeypatch.setattr(pieces, "PIECE_PIXELS", 64)
