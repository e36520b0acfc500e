"""The command line: arguments in, text out.

Commands import what they need when they run, so that `--help` answers at once.
"""

from __future__ import annotations

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from ..errors import Error, Notice
from ..version import __version__
from . import analyze, browse, check, explore, kinetics, patterns, pictures, run, signals, studies

app = App(
    name="rdpatterns",
    help="Reaction-diffusion models: Turing analysis, bifurcations and fast simulation.",
    version=__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
_COMMANDS: tuple[Any, ...] = (
    run.run,
    explore.explore,
    analyze.analyze,
    check.check,
    kinetics.portrait,
    kinetics.bifurcate,
    patterns.steady,
    patterns.branches,
    patterns.balloon,
    patterns.front,
    studies.sweep,
    studies.measure,
    studies.report,
    pictures.plot,
    pictures.animate,
    pictures.export,
    browse.models,
    browse.new,
)
for _place, _command in enumerate(_COMMANDS):
    app.command(_command, sort_key=_place)


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    print(f"{'note' if category is Notice else 'warning'}: {message}", file=sys.stderr)


def execute(arguments: Sequence[str]) -> int:
    """Run a command, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return app(list(arguments), exit_on_error=False, print_error=False) or 0
    except CycloptsError as error:
        print(f"error: {error}\nSee rdpatterns --help.", file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (Error, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except MemoryError:
        print("error: Out of memory. Use fewer cells or fewer frames.", file=sys.stderr)
        return 1


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # k² must not stop a console that lacks the character
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # Importing JAX makes many objects that live to the end. Collecting less often, and not at
    # exit, takes a sixth off a short run.
    gc.set_threshold(100_000)
    signals.install()
    status = execute(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
