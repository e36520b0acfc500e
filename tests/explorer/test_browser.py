"""The page in Chromium, and the widget in JupyterLab."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect, sync_playwright

import rdpatterns as rd

pytestmark = pytest.mark.browser
TITLE = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=90_000)


@pytest.fixture
def page():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    with sync_playwright() as playwright:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=next(found), args=[offline])
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.set_default_timeout(90_000)
        yield page


@contextlib.contextmanager
def started(*arguments, **options):
    with subprocess.Popen(
        [sys.executable, "-m", *arguments], stdout=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()


def drag(page, target, start, end):
    target.scroll_into_view_if_needed()
    box = target.bounding_box()
    page.mouse.move(box["x"] + start * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], box["y"] + box["height"] / 2, steps=6)
    page.mouse.up()


def runs_on(page):
    clock = page.locator(".rd-clock")
    expect(clock).to_contain_text("t = ")
    expect(clock).not_to_have_text(clock.inner_text())


def test_the_page(page, here):
    (here / "m.toml").write_text(
        f'title = "{TITLE}"\nmodel = "allee"\nbox = {{ size = [20, 20], cells = 48 }}'
    )
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: errors.append(message.text))
    with started("rdpatterns", "explore", "m.toml", "--no-browser") as server:
        page.goto(server.stdout.readline())
        expect(page.locator("h1")).to_have_text(TITLE)
        expect(page.locator(".rd-badge")).to_have_text("Turing")
        expect(page.locator(".rd-typeset img")).to_have_count(2)
        drag(page, page.get_by_label("q", exact=True), 0.5, 0.2)
        expect(page.locator(".rd-badge")).to_have_text("stable")
        expect(page.locator(".rd-regimes .rd-keys")).to_contain_text("Turing")
        area = page.locator(".rd-map .rd-frame").bounding_box()
        page.mouse.click(area["x"] + 0.75 * area["width"], area["y"] + 0.5 * area["height"])
        expect(page.locator(".rd-badge")).to_have_text("Turing")
        s = float(page.get_by_label("Value of s").input_value())
        assert s == pytest.approx(3, abs=0.05)

        editor = page.get_by_label("Equations")
        editor.fill(editor.input_value().replace("beta", "beat"))
        editor.press("Control+Enter")
        expect(page.locator(".rd-mistake")).to_contain_text("Did you mean 'beta'")
        assert editor.evaluate("e => e.value.slice(e.selectionStart, e.selectionEnd)") == "beat"
        runs_on(page)

        page.get_by_role("button", name="Pause").click()
        expect(page.get_by_role("button", name="Play")).to_be_visible()
        page.get_by_label("Value of the brush").fill("5")
        page.get_by_label("Size of the brush").fill("0.1")
        drag(page, page.locator(".rd-field"), 0.2, 0.4)
        expect(page.locator(".rd-scale span").last).to_have_text(re.compile(r"^(4\.9|5)"))
        with page.expect_download() as download:
            page.get_by_role("button", name="Run file").click()
        download.value.save_as("saved.toml")
        saved = rd.load_run("saved.toml")
        start = saved.simulate(end=1e-3)["u"][0]
        assert (
            saved.model.parameters["s"] == s
            and start.sel(x=5, y=10, method="nearest") > 4 > start[0].max()
        )

        editor.fill("u_t = Δu + u^2\nv_t = 0")
        page.get_by_role("button", name="Apply").click()
        expect(page.locator(".rd-typeset img").last).to_have_attribute("alt", re.compile("= 0"))
        page.get_by_role("button", name="Play").click()
        expect(page.locator(".rd-stopped")).to_contain_text("t = ")
        page.get_by_label("Presets").select_option("klausmeier-stripes")
        expect(page.locator(".rd-stopped")).to_be_hidden()
        runs_on(page)
    assert server.returncode == 0 and not errors


def test_the_widget_in_jupyterlab(page, here):
    source = 'import rdpatterns as rd\nrd.explore("allee", rd.Box((20, 20), 48))'
    cell = {
        "cell_type": "code",
        "id": "a",
        "source": source,
        "metadata": {},
        "outputs": [],
        "execution_count": None,
    }
    about = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    (here / "a.ipynb").write_text(
        json.dumps({"cells": [cell], "metadata": about, "nbformat": 4, "nbformat_minor": 5})
    )
    folders = (
        "JUPYTER_RUNTIME_DIR",
        "JUPYTER_CONFIG_DIR",
        "JUPYTERLAB_WORKSPACES_DIR",
        "IPYTHONDIR",
    )
    flags = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--LabApp.news_url=None"]
    flags += [
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    environment = os.environ | {name: str(here / name) for name in folders}
    with started("jupyterlab", *flags, env=environment) as lab:
        while not (found := list(here.glob("*/jpserver-*-open.html"))):
            assert lab.poll() is None
            time.sleep(0.2)
        server = json.loads(next(found[0].parent.glob("jpserver-*.json")).read_text())
        page.goto(f"{server['url']}lab/tree/a.ipynb?token={server['token']}")
        expect(page.get_by_text("| Idle")).to_be_visible()
        page.locator(".jp-Cell .cm-content").first.click()
        page.keyboard.press("Shift+Enter")
        expect(page.locator(".rd-badge")).to_have_text("Turing")
        runs_on(page)
        drag(page, page.get_by_label("q", exact=True), 0.5, 0.2)
        expect(page.locator(".rd-badge")).to_have_text("stable")
        with page.expect_download() as download:
            page.get_by_role("button", name="Dataset").click()
        download.value.save_as("saved.nc")
        assert rd.load_run("saved.nc").model.parameters["q"] < 0.2
        page.screenshot(path=here / "lab.png")
