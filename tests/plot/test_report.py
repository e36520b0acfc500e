import html
import os
import re
import shutil
import subprocess
import sys

import pytest

import rdpatterns as rd
from rdpatterns.cli import execute

pytestmark = pytest.mark.filterwarnings("ignore::rdpatterns.Notice")

TITLE = "</title><script>document.title = 'ran'</script> & $x"
RUN_FILE = f"""
title = "{TITLE}"
[run]
end = 40
save_every = 4
[box]
size = [40, 40]
cells = 48
[reactions]
u = "a - u + u^2*v"
v = "b - u^2*v"
[diffusion]
u = 1
v = 20
[parameters]
a = 0.1
b = 0.9
"""
PROBE = """<script>
addEventListener("load", () => {
  const seen = () => [...document.querySelectorAll("#frames img")].filter(i => i.offsetWidth);
  const log = [document.images.length && [...document.images].every(i => i.naturalWidth)];
  const note = () => log.push([...new Set(seen().map(i => i.alt))].join());
  note();
  slider.value = 2;
  slider.dispatchEvent(new Event("input"));
  note();
  play.click();
  setTimeout(() => { play.click(); note(); document.body.dataset.log = log.join(";"); }, 300);
});
</script>"""


def omitted(page):
    return dict(re.findall(r'<section id="([\w-]+)"><h2>[^<]*</h2><p class="omitted">(.*?)<', page))


@pytest.fixture
def page(here):
    (here / "mine.toml").write_text(RUN_FILE)
    assert execute(["report", "mine.toml"]) == 0
    return (here / "mine.html").read_text("utf-8")


def test_a_whole_page_that_needs_nothing_else(page, here):
    assert not omitted(page)
    assert page.index('id="frames"') < page.index('id="verdict"') < page.index("<section")
    assert re.search(
        r'"verdict">A Turing .* 0.07\d+ &lt; k² &lt; 0.67\d+ grow; in the run, u ends as \w+', page
    )
    evidence = re.sub("<[^>]*>", " ", page[page.index("<main>") : page.index('id="run-file"')])
    assert not re.findall(r"\.0*[1-9]\d{4}", evidence)
    assert page.count("<script") == 1 and html.escape(TITLE) in page
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    (here / "again.toml").write_text(html.unescape(re.findall("<pre>(.*?)</pre>", page, re.S)[-1]))
    assert rd.load_run("again.toml").simulate().equals(rd.load_run("mine.toml").simulate())


def test_sections_that_do_not_apply_give_a_reason(here):
    model = rd.Model({"u": "u*(1 - u)"}, {"u": 1})
    rd.simulate(model, rd.Box(30, 64), 5, initial={"u": "exp(-x^2)"}, out="front.nc")
    reasons = omitted(rd.report("front.nc", "front.html").read_text("utf-8"))
    assert {"conditions", "prediction", "pattern"} <= set(reasons)
    assert "two axes" in reasons["pattern"] and "run" not in reasons


@pytest.mark.slow
def test_a_masked_box_has_a_verdict_and_no_modes(here, schnakenberg):
    run = rd.simulate(schnakenberg, rd.Box((20, 20), 16, mask="x + y < 30"), 1)
    page = rd.report(run, "masked.html").read_text("utf-8")
    assert "Verdict: turing" in page and "Modes are listed only" in page


def test_notebooks_show_equations_and_play_movies(here, schnakenberg):
    assert r"\partial" in schnakenberg._repr_latex_()
    movie = rd.simulate(schnakenberg, rd.Box(20, 32), 1, save_every=0.5).rd.animate("a.mp4")
    assert re.match(r'<video .*src="data:video/mp4;base64,\S{1000}', movie._repr_html_())


def test_a_missing_extra_names_its_command(here, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(rd.Error, match=r"pip install.*\[cluster\]"):
        rd.simulate("allee", end=1, out="run.zarr")


@pytest.mark.browser
def test_the_page_in_chromium(page, here):
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    browser = next(found, None)
    assert browser, "Install Chromium, with apt-get install chromium."
    (here / "probe.html").write_text(page.replace("</body>", f"{PROBE}</body>"), "utf-8")
    flags = ["--headless", "--dump-dom", "--virtual-time-budget=3000", f"--user-data-dir={here}/c"]
    flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--no-sandbox"] * (os.getuid() == 0)  # Chromium has no sandbox for root
    command = [browser, *flags, (here / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=90).stdout
    assert 'data-log="true;t = 40;t = 8;t = 16"' in dom
    assert html.unescape(re.search("<title>(.*?)</title>", dom)[1]) == TITLE
