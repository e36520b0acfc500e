"""Fuzz the parsers and the file readers with mutations of good inputs.

    python experiments/fuzz.py FOLDER [--seconds 60] [--seed 0] [--only csv,png]

Each target runs for that many seconds of processor time. Anything but a result or an rd.Error,
within 5 s and 4 GB, is a fault. The first input for each kind of fault is kept in FOLDER, beside
its traceback. Batches run in child processes, since a C library may end or hang its process.
"""

from __future__ import annotations

import argparse
import contextlib
import copy
import io
import logging
import multiprocessing
import os
import re
import resource
import signal
import tomllib
import traceback
import warnings
from pathlib import Path

import hypothesis
import numpy as np
import tifffile
import tomli_w
import xarray as xr
from hypothesis import strategies as st
from PIL import Image

import rdpatterns as rd
from rdpatterns.claims.files import LIBRARY, load_claims
from rdpatterns.formulas.expression import evaluate
from rdpatterns.formulas.parser import parse
from rdpatterns.formulas.text import to_text
from rdpatterns.model.files import CATALOGUE
from rdpatterns.storage.maps.arrays import read_array
from rdpatterns.storage.record import CHANGING, Record
from rdpatterns.storage.writer import OnDisk
from rdpatterns.studies.runfile import PRESETS

SECONDS, BYTES = 5, 4 * 2**30
VALUES = {"a": 0.5, "b": 2.0, "D": 1.5, "tau": 0.2, "chi": 3.0}
FORMULAS = ["a*u(1 − u/b) - u²/(1 + u^2)", "max(u, 0)^0.7 + e^(-u) + (0 < u < 1 and not a > b)"]
SYSTEMS = [
    "∂u/∂t = au − (1 + ∇²)²u + bu² − u³",
    "u_t + uu_x + u_xx + (u^2 u_xxx)_x + ½|∇u|² = 0",
    "u_t = ∇·(D∇u − χu∇v) + u(1 - delay(u, τ))\n0 = Δv + u − v",
    "u_t = div(grad(w))  # mass\nw = f(u) - aΔu\nf(s) = s^3 - s",
    "A_t = A + (1 + ia)ΔA − (1 + ib)|A|²A + conj(A)",
    "τu_tt + u_t = Δu - sin(u) + a*u*noise",
    "u_t = Δ[(a + v)u] + u(1 - convolve(exp(-distance/b), u))\nv_t = mean(u) -\n integral(v)",
    "u_t + (c·∇)u = -∇·J; c = (y, -x); J = -D∇u; v' = d²u/dx² + ∂²v/∂x∂y",
]
WORDS = [
    *"uvwAaitxyeΔ∇∂·²³⁻()[]{}|,;=+-*/^_'.#<½ \n012",
    *("u_t", "v_t", "_tt", "_xx", "0 = ", "\nw = ", "∇·", "∂t", "/∂x", "1e308", "1e-320", "^16"),
    *("div(", "grad(", "dot(", "mean(", "delay(", "convolve(", "re(", "exp(", "max(", "f(", "dx("),
    *("distance", "noise", " and ", "not ", "(u, v)", "(1 + Δ)", "(u - u)", "*0", "/0", "^0"),
]
SCRAPS = [
    *(b"\0", b"\xff", b"\x01", b"\x7f\xff\xff\xff", b"\xff" * 4, bytes(4), b"\0\0\0\x02", b"\x80"),
    *(word.encode() for word in [*",;\t\n\"'.-e#()[]=9", "nan", "1e999", "9" * 30, "٣"]),
]
ODD = [
    *(0, -1, 2, 0.5, 1e308, 1e-320, 10**18, 10**400, float("nan"), float("inf"), True),
    *("", "u", "x", "t", "array", "1/0", "\0", "~no-such-user/a.npy", "a.csv", "a" * 5000 + ".npy"),
    *([], [[]], [1], [1, 2], [1, 2, 3, 4], ["u", 1], [{}], [[1, 2], [3]], [10**9, 10**9]),
    *({}, {"u": 1}, {"u": {}}, {"u": []}, {"file": 1}, {"x": "periodic"}, {"dirichlet": []}),
    tomllib.loads("date = 2020-01-01")["date"],
]
RUN = f'''equations = """\n{SYSTEMS[2]}\n"""
calculus = "ito"\ndimensions = 2\nvolume = 2\nnonnegative = ["u"]
[parameters]\nD = 1\nchi = "2*D"\ntau = 0.2\n[noise]\nu = 0.1
[box]\nsize = [2]\ncells = [8]\norigin = [1]\ngrowth = "exp(t)"\nradial = 2
boundary = {{ left = {{ dirichlet = 1 }} }}\n[initial]\nu = 1\n[run]\nend = 1
'''
STATE = {"version": np.array(2), "t": np.array(0.0), "u": np.arange(999.0), "method": np.array("a")}
PLACE = st.integers(0, 2**16 - 1)
EDITS = st.lists(st.tuples(st.integers(0, 5), PLACE, PLACE), min_size=1, max_size=4)


def spliced(data, edits, pieces, other):
    """Text or bytes with parts put in, overwritten, cut, repeated, or taken from another input."""
    for kind, place, pick in edits:
        # Half of the edits go to the front, where a binary file has its header. A zip has two.
        at = place * 40503 % (min(len(data), 600 if pick % 2 else len(data)) + 1)
        at = len(data) - at if data[:2] == b"PK" and place % 2 else at
        piece, span = pieces[pick // 2 % len(pieces)], 1 + pick % 9
        new, gone = [
            (piece, 0),
            (piece, len(piece)),
            (piece, 1),
            (data[:0], span if pick % 16 else len(data)),
            (data[at : at + span] * (1, 2, 30, 900)[pick % 4], 0),
            (other[pick % len(other) :][: 3 * span], span),
        ][kind if pieces is WORDS or pick % 3 == 0 else 1]
        data = data[:at] + new + data[at + gone :]
    return data


def slots(value):
    keys = range(len(value)) if isinstance(value, list) else value
    for key in keys if isinstance(value, dict | list) else ():
        yield value, key
        yield from slots(value[key])


def retyped(data, edits, other):
    """A TOML file that is still valid, with values of other types, or with other formulas."""
    document, foreign = tomllib.loads(data.decode()), list(slots(tomllib.loads(other.decode())))
    for kind, place, pick in edits:
        places = list(slots(document)) or [(document, "model")]
        (holder, key), (source, name) = places[place % len(places)], foreign[pick % len(foreign)]
        if kind == 0 and isinstance(holder, dict):
            holder[str(name)] = copy.deepcopy(source[name])
        elif kind == 1 and document:
            del holder[key]
        elif kind == 2 and document and isinstance(text := holder[key], str):
            holder[key] = spliced(text, [(pick % 6, place, pick)], WORDS, FORMULAS[0])
        else:
            holder[key] = copy.deepcopy(ODD[pick % len(ODD)])
    return tomli_w.dumps(document).encode()


def mutated(suffix, data, edits, other):
    if suffix == ".txt":
        return spliced(data.decode(), edits, WORDS, other.decode()).encode()
    if suffix == ".toml" and edits[0][1] % 4:
        return retyped(data, edits, other)
    return spliced(data, edits, SCRAPS, other)


def formula(path):
    tree = parse(path.read_text(), ["u", *VALUES])
    again = parse(to_text(tree), ["u", *VALUES])
    np.testing.assert_equal(*evaluate([tree, again], {"u": 0.3, **VALUES}))


def equations(path):
    model = rd.Model(equations=path.read_text(), parameters=VALUES)
    return repr(model), model.latex(), model.to_toml()


def run_file(path):
    model = rd.load_run(path).model
    return repr(model), model.to_toml(), rd.Model.from_file(path)


def result(path):
    with rd.open_result(path) as dataset:
        dataset.load()
    return rd.load_run(path)


def stored(path, resume=False):
    """A result on disk, of one frame."""
    record = Record(dict.fromkeys(("run_file", *CHANGING), ""))
    record.add("time", ("time",), np.zeros(0))
    return contextlib.closing(OnDisk(path, record, resume))


def checkpoint_seed(folder):
    with stored(folder / "finished.nc") as writer:
        writer.add([np.array(0.0)], dict.fromkeys(CHANGING, ""), dict)
        writer.finish(dict.fromkeys(CHANGING, ""), lambda: STATE)
    content = (folder / "finished.nc").read_bytes()
    return content[content.index(b"PK\3\4") :]


def checkpoint(path):
    """Beside its result, and then behind its frames. It must come back whole, or not at all."""
    whole, content = path.with_name("finished.nc").read_bytes(), path.read_bytes()
    frames, copied = whole[: whole.index(b"PK\3\4")], path.with_name("resumed.nc")
    for beside, tail in ((content, b""), (b"", content)):
        copied.write_bytes(frames + tail)
        path.with_name("resumed.nc.checkpoint").write_bytes(beside)
        with stored(copied, resume=True) as writer:
            saved = writer.last_checkpoint()
        if saved is not None:
            np.testing.assert_equal(saved, STATE)
    if saved is None:
        raise rd.Error("The run would start again.")


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def targets(folder):
    """By name: the suffix, the reader and the good inputs."""

    def files(folder, pattern="*.toml"):
        return [path.read_bytes() for path in sorted(folder.glob(pattern))]

    grid = np.arange(48.0).reshape(6, 8)
    picture, place = Image.fromarray(grid.astype("uint8")), [(33550, "d", 3, (1, 1, 0))]
    place.append((42113, "s", 0, "-9999"))
    dataset = xr.Dataset({"K": (("y", "x"), grid)}, {"x": np.arange(8.0), "y": np.arange(6.0)})
    maps = [bytes(dataset.to_netcdf(engine=engine)) for engine in ("scipy", "h5netcdf")]
    arrays = [written(lambda f, k=kind: np.save(f, grid.astype(k))) for kind in ("f8", ">i2")]
    pictures = [
        written(lambda f, m=mode: picture.convert(m).save(f, "PNG")) for mode in ("L", "P", "RGBA")
    ]
    rasters = [
        written(lambda f, k=kind, o=options: tifffile.imwrite(f, grid.astype(k), **o))
        for kind, options in [
            ("u1", {}),
            ("i2", {"extratags": place, "compression": "zlib"}),
            ("f4", {"extratags": place, "tile": (16, 16)}),
        ]
    ]
    tables = [b"# map\nx,y,z\n1,2.5,3\n4,,6e-1\n", b'a;b\r\n"0,5";1\r\n2;NA\r\n', b"1 2\n3 4\n"]
    results = files(Path(__file__).parents[1] / "tests/storage/formats", "*.nc")
    return {
        "formula": (".txt", formula, [text.encode() for text in FORMULAS]),
        "equations": (".txt", equations, [text.encode() for text in SYSTEMS]),
        "run": (".toml", run_file, [RUN.encode()] * 20 + files(PRESETS) + files(CATALOGUE)),
        "claim": (".toml", load_claims, files(LIBRARY)),
        "csv": (".csv", read_array, tables),
        "npy": (".npy", read_array, arrays),
        "png": (".png", read_array, pictures),
        "tiff": (".tif", read_array, rasters),
        "map": (".nc", read_array, maps),
        "result": (".nc", result, results),
        "checkpoint": (".npz", checkpoint, [checkpoint_seed(folder)]),
    }


class Slow(BaseException):
    """No reader may take it for a fault of its file."""


def keep(path, kind, report):
    if not (kept := path.with_stem(f"{path.stem}-{re.sub(r'[^A-Za-z0-9]+', '-', kind)}")).exists():
        kept.write_bytes(path.read_bytes())
        kept.with_suffix(".log").write_text(report, errors="replace")


def batch(path, read, seeds, seed, counts):
    def too_slow(*_):
        raise Slow

    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    signal.signal(signal.SIGVTALRM, too_slow)

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=400,
        deadline=None,
        database=None,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(PLACE, PLACE, EDITS)
    def attempt(first, second, edits):
        data, other = seeds[first % len(seeds)], seeds[second % len(seeds)]
        path.unlink(missing_ok=True)  # a reader may still hold the last one
        path.write_bytes(mutated(path.suffix, data, edits, other))
        counts[0] += 1
        signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)
        signal.setitimer(signal.ITIMER_PROF, 2 * SECONDS)  # which ends the process
        try:
            read(path)
        except rd.Error:
            counts[1] += 1
        except (Exception, Slow) as error:
            counts[2] += 1
            frames = traceback.extract_tb(error.__traceback__)
            last = ([f for f in frames if "rdpatterns" in f.filename] or frames)[-1]
            keep(path, f"{type(error).__name__} {last.name}", traceback.format_exc())
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)

    attempt()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    logging.disable()
    context, seed = multiprocessing.get_context("fork"), options.seed * 10**6
    for name, (suffix, read, seeds) in targets(options.folder).items():
        if options.only and name not in options.only.split(","):
            continue
        path, counts = options.folder / f"{name}{suffix}", context.RawArray("q", 3)
        path.write_bytes(seeds[0])
        read(path)  # so that each child has the imports
        end = sum(os.times()[2:4]) + options.seconds
        while sum(os.times()[2:4]) < end:
            child = context.Process(
                target=batch, args=(path, read, seeds, seed := seed + 1, counts)
            )
            child.start()
            child.join()
            if child.exitcode:
                counts[2] += 1
                keep(path, f"exit {child.exitcode}", "The process ended.")
        path.unlink()
        print(f"{name}: {counts[0]} inputs, {counts[1]} refused, {counts[2]} faults", flush=True)


if __name__ == "__main__":
    main()
