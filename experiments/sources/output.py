"""Print a result, and draw it under experiments/output/."""

from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parents[1] / "output"


def keep(name: str, result: Any, **options: Any) -> None:
    result.plot(FOLDER / f"{name}.png", **options)
    print(f"\n== {name} ==\n{result}\nWrote {FOLDER / name}.png", flush=True)
