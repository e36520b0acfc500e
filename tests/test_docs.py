"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest

import rdpatterns as rd

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def pages_with(language):
    """The pages with such examples. All but the README are slow."""
    return [
        pytest.param(page, id=page.name, marks=[] if page == PAGES[0] else pytest.mark.slow)
        for page in PAGES
        if blocks(page, language)
    ]


@pytest.mark.filterwarnings("ignore::rdpatterns.Notice")
@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples(page, here, capsys):
    (here / "example.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    runpy.run_path("example.py")
    assert capsys.readouterr().out


@pytest.mark.slow
def test_the_notebook_ends_with_a_movie_and_the_explorer(here):
    import nbclient
    import nbformat

    notebook = nbclient.execute(nbformat.read(ROOT / "docs" / "allee.ipynb", 4), cwd=here)
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    assert sum("image/png" in data for data in shown) == 2 and (here / "allee.mp4").exists()
    assert "application/vnd.jupyter.widget-view+json" in shown[-1]


@pytest.mark.parametrize("page", pages_with("toml"))
def test_file_examples(page, here):
    for text in blocks(page, "toml"):
        (here / "a.toml").write_text(text, "utf-8")
        if "[claim]" in text:
            assert rd.check_claim("a.toml").verdict == "refuted"
            assert rd.check_claim(rd.load_claims("a.toml", at_point=True)[0]).verdict == "holds"
        else:
            assert rd.load_run("a.toml").simulate(end=1).attrs["status"] == "complete"


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
