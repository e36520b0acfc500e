"""`simulate`."""

from __future__ import annotations

import inspect
import textwrap
from typing import TYPE_CHECKING, Any, Unpack

from ..model.model import Model
from ..space.box import Region
from .options import OPTIONS, Keywords, check_keywords
from .running.progress import progress_bar
from .running.run import prepare
from .steppers import STEPPERS

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    model: Model | str,
    box: Region | None = None,
    end: float | str | None = None,
    **options: Unpack[Keywords],
) -> xr.Dataset:
    """Solve a reaction-diffusion model from t = 0 to `end`.

    Args:
        model: The model, or the name of one in the catalogue.
        box: The domain and its cells. By default they are chosen from the dispersion relation.
        {options}

    Returns:
        One variable per species, with the dimensions (time, z, y, x).

    Raises:
        SimulationError: If the solution blows up. The frames so far are in its `run`, and in `out`.
    """
    check_keywords(options, ["model", "box", *OPTIONS])
    progress = options.pop("progress", OPTIONS["progress"].default)
    with (
        prepare(model, box, end=end, **options) as run,
        progress_bar(run.problem.settings.end, progress) as report,
    ):
        return run.execute(report).dataset()


def _spell_out_options(function: Any) -> None:
    """Put each option in the signature and the docstring, where `help` and editors look."""
    signature = inspect.signature(function)
    *positional, _ = signature.parameters.values()
    keywords = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=OPTIONS[name].default,
            annotation=hint.__origin__.__forward_arg__,
        )
        for name, hint in Keywords.__annotations__.items()
    ]
    function.__signature__ = signature.replace(parameters=[*positional, *keywords])
    *others, last = (f'"{name}"' for name in STEPPERS)
    steppers = f"{', '.join(others)} or {last}"
    entries = (f"{name}: {o.meaning.format(steppers=steppers)}" for name, o in OPTIONS.items())
    lines = [line for text in entries for line in textwrap.wrap(text, 92, subsequent_indent="    ")]
    function.__doc__ = (inspect.getdoc(function) or "").format(options="\n    ".join(lines))


_spell_out_options(simulate)
