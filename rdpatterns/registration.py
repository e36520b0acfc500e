"""Add `.rd` to xarray's Datasets whenever xarray is imported, without importing it for that.

The ordinary way is to import xarray and register the accessor at once. That import takes about
0.45 s, ten times as long as `import rdpatterns`, and neither `--help` nor a run needs it before
there is a picture to draw. Registering when this package first uses xarray is too late for
`import rdpatterns, xarray; xarray.open_dataset(path).rd`, and xarray has no entry point for
accessors. So if xarray is not loaded yet, an import hook waits for it.
"""

from __future__ import annotations

import copy
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _register() -> None:
    import xarray

    from .accessor import Accessor

    if not hasattr(xarray.Dataset, "rd"):
        xarray.register_dataset_accessor("rd")(Accessor)


def _registering(loader: Any) -> Any:
    """A copy of a loader that registers the accessor. The original may serve other modules."""

    def exec_module(module: ModuleType) -> None:
        loader.exec_module(module)
        _register()

    own = copy.copy(loader)
    own.exec_module = exec_module
    return own


class _AfterXarray:
    """Leaves finding xarray to the finders behind it, and passes on every other module.

    It stays in `sys.meta_path`, since another thread may be going through that list.
    """

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name == "xarray":
            for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
                if spec := finder.find_spec(name, path, target):
                    spec.loader = spec.loader and _registering(spec.loader)
                    return spec
        return None


def install() -> None:
    if sys.modules.get("xarray"):
        _register()
    else:
        sys.meta_path.insert(0, _AfterXarray())
