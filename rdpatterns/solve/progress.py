"""A progress bar on standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: float, shown: bool, label: str = "t") -> Iterator[Callable[[float], None]]:
    """A function to call with the amount done. In a log it writes a line at every tenth."""
    if not shown:
        yield lambda done: None
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn(f"{label} = {{task.completed:.5g}} of {total:g}"),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
        )
        with progress.Progress(
            *columns, console=Console(stderr=True), redirect_stdout=False
        ) as bar:
            task = bar.add_task("", total=total)
            yield lambda done: bar.update(task, completed=done)
    else:
        reached = 0

        def log(done: float) -> None:
            nonlocal reached
            if (tenths := int(10 * done / total + 1e-9)) > reached:
                reached, bar = tenths, "#" * tenths
                print(f"[{bar:<10}] {done / total:4.0%}  {label} = {done:.5g}", file=sys.stderr)

        yield log
