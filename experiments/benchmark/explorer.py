"""The explorer on 256² cells, in a headless Chromium that shares the cores with it."""

from __future__ import annotations

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil

from rdpatterns.display import Table

#: Move a slider, and time the first picture and the first verdict that have the new value.
_SLIDE = """async (value) => {
  const root = document.querySelector(".rd-explorer");
  const slider = root.querySelector("[aria-label=s]");
  const start = performance.timeOrigin + performance.now();
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
  const drawn = async (key) => {
    while (!(Number(root.dataset[key]) >= start)) await new Promise(requestAnimationFrame);
    return performance.timeOrigin + performance.now() - start;
  };
  return Promise.all([drawn("change"), drawn("analysed")]);
}"""


@contextlib.contextmanager
def opened(*arguments: str) -> Iterator[tuple[Any, psutil.Process, float]]:
    """The page, the server, and the seconds from the command to the first frame."""
    from playwright.sync_api import sync_playwright

    command = [sys.executable, "-m", "rdpatterns", "explore", *arguments, "--no-browser"]
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as cache:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, started = (
            browser.new_page(viewport={"width": 1400, "height": 800}),
            time.perf_counter(),
        )
        environment = os.environ | {"RDPATTERNS_CACHE": cache}
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, env=environment
        ) as server:
            try:
                page.goto(server.stdout.readline())
                page.wait_for_function("() => document.querySelector('[data-frame]')")
                yield page, psutil.Process(server.pid), time.perf_counter() - started
            finally:
                server.terminate()


def _rate(page: Any, seconds: float) -> float:
    counts = []
    for wait in (seconds, 0):
        counts.append((int(page.get_attribute(".rd-explorer", "data-frame")), time.perf_counter()))
        time.sleep(wait)
    return float(np.divide(*np.subtract(counts[1], counts[0])))


def response(repeats: int) -> Table:
    firsts, rates, delays = [], [], []
    for _ in range(repeats):
        with opened("allee-spots", "--set", "cells=256") as (page, _, first):
            page.wait_for_function("() => document.querySelector('[data-frame]').dataset.t > 0")
            time.sleep(3)
            firsts.append(first)
            rates.append(_rate(page, 10))
            for value in np.linspace(3, 2, 30):
                delays.append(page.evaluate(_SLIDE, value))
                time.sleep(0.15)
    field, verdict = np.percentile(delays, [50, 95], axis=0).T
    rows = [
        ["first frame, with nothing cached", f"{np.median(firsts):.1f} s"],
        ["frames a second", f"{np.median(rates):.1f}"],
        [
            "from a slider to the field: median, 95th percentile",
            "{:.0f} ms, {:.0f} ms".format(*field),
        ],
        ["from a slider to the verdict", "{:.0f} ms, {:.0f} ms".format(*verdict)],
    ]
    return Table(["measure", "value"], rows)


def memory(repeats: int) -> Table:
    """A slider moves every 10 seconds."""
    rows = []
    with opened("allee-spots", "--set", "cells=256") as (page, server, _):
        for tick in range(1, 61):
            rate = _rate(page, 10)
            page.evaluate(_SLIDE, 2 + tick % 2)
            if tick in (6, 12, 30, 60):
                rows.append([tick // 6, f"{server.memory_info().rss / 2**20:.0f}", f"{rate:.1f}"])
    return Table(["minute", "server's MiB", "frames a second"], rows)


MEASURES = {
    "explorer": ("The explorer", response),
    "explorer-memory": ("The explorer over ten minutes", memory),
}
