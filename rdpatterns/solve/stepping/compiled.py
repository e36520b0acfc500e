"""The compiled stepping loops, kept in memory and on disk.

A short run takes far less time than tracing and compiling its loop, so executables are stored in
the user's cache folder. JAX's own persistent cache would still trace, and is a global setting.
Set RDPATTERNS_CACHE to another folder, or to "off".
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import math
import os
import pickle
import platform
import re
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import platformdirs
from jax.experimental import serialize_executable

from ...errors import Error
from ...storage.paths import replacing
from ..machine import visible_cores
from ..program import Program
from .loop import advance

_KEPT_IN_MEMORY, _KEPT_ON_DISK = 64, 300
# On a small grid, waking another thread takes longer than the work that it would do.
_SMALL = 60_000  # cells × species
_lock = threading.Lock()
_loops: OrderedDict[tuple[Program, Any], Callable[..., Any]] = OrderedDict()
# The names are listed once, as JAX adds more whenever one of its optional modules is imported.
_OPTIONS = sorted(
    name for name in jax.config.values if not re.search("_log(ging)?_|explain|traceback", name)
)


def placement(program: Program, device: Any, arrays: Any) -> Any:
    """The sharding of each array. Over several devices, fields are cut across their first axis."""
    if program.devices == 1:
        return jax.tree.map(lambda _: jax.sharding.SingleDeviceSharding(device), arrays)
    mesh = jax.sharding.Mesh(jax.devices(device.platform)[: program.devices], ("rows",))
    ndim = len(program.scheme.layout.shape)

    def sharding(array: Any) -> Any:
        cut = (
            array.ndim >= ndim
            and array.shape[-ndim] == program.scheme.layout.shape[0]
            and array.size >= math.prod(program.scheme.layout.shape)
        )
        axes = [None] * (array.ndim - ndim) + ["rows"] if cut else []
        return jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec(*axes))

    return jax.tree.map(sharding, arrays)


def traced_loop(program: Program, **options: Any) -> Any:
    """`advance` for one program. The carry is donated, so that it is updated in place."""
    return jax.jit(functools.partial(advance, program), donate_argnums=1, **options)


def _folder() -> Path | None:
    setting = os.environ.get("RDPATTERNS_CACHE", "")
    # An executable that came out of JAX's own cache does not survive being stored again.
    if setting.lower() == "off" or jax.config.values["jax_compilation_cache_dir"]:
        return None
    try:
        if setting:
            folder = Path(setting).expanduser()
        elif base := os.environ.get("XDG_CACHE_HOME"):  # platformdirs reads it on some systems only
            folder = Path(base) / "rdpatterns"
        else:
            folder = platformdirs.user_cache_path("rdpatterns", appauthor=False)
        if not setting and folder.parts[0] == "~":  # there is no home folder
            return None
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    # An entry is machine code, so a folder that others can write to is not trusted.
    private = not hasattr(os, "getuid") or (
        status.st_uid == os.getuid() and not status.st_mode & 0o22
    )
    return folder if private else None


@contextlib.contextmanager
def own_config() -> Iterator[None]:
    """Set, for this thread, the options of JAX that would change a run's numbers or refuse it."""
    with (
        jax.enable_x64(True),
        jax.threefry_partitionable(True),
        jax.default_prng_impl("threefry2x32"),
        jax.default_matmul_precision(None),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_key_reuse(False),
        jax.disable_jit(False),
        jax.debug_nans(False),  # the loop rejects a step that is not finite
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
    ):
        yield


def _config() -> str:
    """The options of JAX in this thread. Any of them may change an executable."""
    values = jax.config.values
    return repr([(name, values[name]) for name in _OPTIONS])


@functools.cache
def _environment() -> str:
    """All that an executable depends on besides its program, its device and JAX's options."""
    sources = sorted(Path(__file__).parents[2].rglob("*.py")) + sorted(
        Path(__file__).parents[1].rglob("*.json")
    )
    processor = [platform.machine(), platform.node()]
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        processor[1] = next((n for n in lines if n.startswith(("flags", "Features"))), processor[1])
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    versions = jax.__version__, jaxlib.__version__, platform.python_version()
    return repr((code, versions, processor, visible_cores(), flags))


def _load(path: Path, device: Any) -> Callable[..., Any] | None:
    try:
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        path.touch()
        code, inputs, outputs = pickle.loads(content[32:])
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, device.client, [device]
        )
    except Exception:  # whatever is wrong with an entry, compiling again mends it
        return None


def _store(path: Path, loop: Any) -> None:
    with contextlib.suppress(Error, OSError, ValueError, RuntimeError):
        content = pickle.dumps(serialize_executable.serialize(loop))
        with replacing(path) as temporary:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
        for old in sorted(path.parent.glob("*.loop"), key=os.path.getmtime)[:-_KEPT_ON_DISK]:
            old.unlink()


def _cpu_options(program: Program) -> dict[str, Any]:
    options: dict[str, Any] = {
        # Without this, XLA drops optimization barriers before it fuses kernels.
        "xla_disable_hlo_passes": "cse_barrier_expander",
        "xla_cpu_prefer_vector_width": 512,
        # Its default of 32 pieces costs more to set up than a few cores gain from it.
        "xla_cpu_parallel_codegen_split_count": min(2 * visible_cores(), 32),
    }
    if program.stepper.modal:
        # The older code generator compiles faster. Only stencils run faster with the newer.
        options["xla_cpu_use_fusion_emitters"] = False
    if math.prod(program.scheme.layout.shape) * len(program.scheme.kinetics.species) <= _SMALL:
        options["xla_disable_hlo_passes"] += ",cpu-parallel-task-assigner"
        options |= {"xla_cpu_multi_thread_eigen": False, "xla_cpu_experimental_ynn_fusion_type": ""}
    return options


def _compile(lowered: Any, options: dict[str, Any]) -> Any:
    """Compile with those of the options that this version of XLA has."""
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        if not options:
            raise
        known = {key: value for key, value in options.items() if key not in str(error)}
        return _compile(lowered, known if known != options else {})


def _build(
    program: Program, device: Any, config: str, arguments: tuple[Any, ...]
) -> Callable[..., Any]:
    where = device.client.platform_version, device.device_kind, device.id
    key = hashlib.sha256(repr((program, where, config, _environment())).encode()).hexdigest()
    folder = _folder() if program.devices == 1 else None
    path = folder and folder / f"{key}.loop"
    if path and (stored := _load(path, device)):
        return stored
    shardings = placement(program, device, arguments)
    shapes = jax.tree.map(
        lambda a, s: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=s), arguments, shardings
    )
    options = {}
    if (
        program.devices > 1
    ):  # the carry keeps its layout; over several hosts, each gets whole frames
        options["out_shardings"] = (
            shardings[1],
            shardings[2].until if jax.process_count() > 1 else None,
        )
    lowered = traced_loop(program, **options).lower(*shapes)
    loop = _compile(lowered, _cpu_options(program) if device.platform == "cpu" else {})
    if path:
        _store(path, loop)
    return loop


def compiled_loop(program: Program, device: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """The executable of `advance`, for arguments like these."""
    with _lock, own_config():
        config = _config()
        key = program, (device, config)
        loop = _loops.pop(key, None) or _build(program, device, config, arguments)
        _loops[key] = loop
        while len(_loops) > _KEPT_IN_MEMORY:
            _loops.popitem(last=False)

    def call(*values: Any) -> Any:
        with own_config():
            return loop(*values)

    return call


def forget_loops() -> None:
    """Drop the executables that are held in memory."""
    _loops.clear()
