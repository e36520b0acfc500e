"""Start the explorer: as a widget in a notebook, and else as a page."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
import webbrowser
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..errors import Error, suggest
from ..formulas.parser import interval
from ..model.model import Model
from ..space.box import Region
from ..storage.paths import PathLike
from ..studies.runfile import RunFile, load_run


def serve(file: RunFile, port: int, browser: bool, ranges: Any = None) -> None:
    """Until Ctrl-C. The browser starts while the solver is still being imported."""
    from .server import Server

    server, interval_before = Server(port), sys.getswitchinterval()
    try:
        print(server.address, flush=True)
        if browser:
            threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
        from .session import Session

        sys.setswitchinterval(2e-4)  # or each call of the solver would wait 5 ms for the analysis
        server.start(Session(file, ranges))
        print("Press Ctrl-C to stop.", file=sys.stderr, flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            while True:
                time.sleep(3600)
    finally:
        server.close()
        sys.setswitchinterval(interval_before)


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") and "spyder_kernels" not in sys.modules


def explore(
    model: Model | RunFile | PathLike,
    box: Region | None = None,
    *,
    ranges: Mapping[str, tuple[float, float] | str] | None = None,
    port: int = 0,
    browser: bool = True,
    **options: Any,
) -> Any:
    """Play with a model. This gives a widget in a notebook, or else serves a page until Ctrl-C.

    Args:
        model: A model, a run file, or the name of a preset, a catalogue entry or a file.
        box: The domain. By default the run file's, or one from the dispersion relation.
        ranges: Those of some sliders, as in {"s": (1, 4)}. The first two span the regime map.
        port, browser: For a page: its port on 127.0.0.1, and whether to open it.
        options: Those of `simulate` that a live run has, such as `initial` and `rtol`. The run
            passes `end` after about 15 seconds, if the machine is fast enough, and goes on.
    """
    from .live import KEPT

    for key in options.keys() - KEPT:
        raise Error(
            f"explore has no option '{key}'. {suggest(key, [*KEPT, 'ranges', 'port', 'browser'])}"
        )
    file = (
        model
        if isinstance(model, RunFile)
        else RunFile(model, name=model.name or "run")
        if isinstance(model, Model)
        else load_run(model)
    )
    file = replace(file, box=box or file.box, options={**file.options, **options})
    spans = {
        file.model.parameter_name(name): interval(span, f"The range of {name}")
        for name, span in (ranges or {}).items()
    }
    if not _in_notebook():
        return serve(file, port, browser, spans)
    from .session import Session
    from .widget import Explorer

    return Explorer(Session(file, spans))
