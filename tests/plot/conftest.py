import pytest
from matplotlib.figure import Figure

from rdpatterns.cli import execute


@pytest.fixture
def drawn(here, monkeypatch):
    """Runs a command, and gives the one figure that it saved."""

    def call(line):
        saved, save = [], Figure.savefig
        with monkeypatch.context() as patch:
            patch.setattr(Figure, "savefig", lambda f, *a, **k: saved.append(f) or save(f, *a, **k))
            assert execute(line.split()) == 0
        (figure,) = saved
        return figure

    return call
