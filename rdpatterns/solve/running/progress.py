"""A progress bar on standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: float, shown: bool, label: str = "t") -> Iterator[Callable[..., None]]:
    """A function to call with the amount done, and a remark.

    In a log it writes a line at every tenth.
    """
    if not shown:
        yield lambda done, remark="": None
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn(f"{label} = {{task.completed:.5g}} of {total:g}"),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            progress.TextColumn("{task.description}"),
        )
        with progress.Progress(
            *columns, console=Console(stderr=True), redirect_stdout=False
        ) as bar:
            task = bar.add_task("", total=total)
            yield lambda done, remark="": bar.update(task, completed=done, description=remark)
    else:
        reached = 0

        def log(done: float, remark: str = "") -> None:
            nonlocal reached
            if (tenths := int(10 * done / total + 1e-9)) > reached:
                reached, bar = tenths, "#" * tenths
                line = f"[{bar:<10}] {done / total:4.0%}  {label} = {done:.5g}  {remark}"
                print(line.rstrip(), file=sys.stderr, flush=True)

        yield log
