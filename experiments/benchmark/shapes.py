"""Schnakenberg spots on a disc and on a sphere, against finite elements and finite volumes."""

from __future__ import annotations

import functools
import hashlib
import subprocess
import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu

import rdpatterns as rd
from rdpatterns.display import Table
from rdpatterns.formulas.expression import evaluate

from . import contestants as by
from .periodic import STORE
from .races import race

END, SPREAD = 60, (1, 40)
MODEL = rd.Model.named("schnakenberg", a=0.1, b=0.9, d1=SPREAD[0], d2=SPREAD[1])
START = "1 + 0.01*(cos(0.55*x) + cos(0.3*x + 0.45*y + 1) + cos(0.5*y - 0.2*x + 2))"
SHAPES = {"disc": "rd.Disc({0}*50, 50/129)", "sphere": "rd.Sphere({0}*25, 0.424)"}
#: By order: the weight of the new state, and those of the old states and of their reactions.
_SBDF = {
    3: (11 / 6, (3, -3 / 2, 1 / 3), (3, -3, 1)),
    4: (25 / 12, (4, -3, 4 / 3, -1 / 4), (4, -6, 4, -1)),
}


@dataclass(frozen=True, eq=False)
class Matrices:
    """mass · u' = -stiffness · u is the heat equation, for values at these points."""

    name: str
    stiffness: Any
    mass: np.ndarray
    points: np.ndarray

    @functools.cached_property
    def start(self) -> np.ndarray:
        (u,) = evaluate(
            [MODEL.parse(START, "start", "xy")], dict(zip("xy", self.points.T, strict=False))
        )
        return np.stack([u, np.full(len(u), 0.9)])

    def explicit(self, times: Any, tolerance: float) -> np.ndarray:
        """The states at some early times, by SciPy."""
        laplacian = (sparse.diags_array(-1 / self.mass) @ self.stiffness).tocsr()

        def rates(_: float, y: np.ndarray) -> np.ndarray:
            y = y.reshape(2, -1)
            moved = [d * (laplacian @ field) for d, field in zip(SPREAD, y, strict=True)]
            return (_reactions(y) + moved).ravel()

        span = 0, times[-1]
        found = solve_ivp(
            rates, span, self.start.ravel(), "RK23", times, rtol=tolerance, atol=1e-12
        )
        return found.y.T.reshape(len(times), 2, -1)

    def factorised(self, scale: float) -> list[Any]:
        options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        matrices = (sparse.diags_array(scale * self.mass) + d * self.stiffness for d in SPREAD)
        return [splu(matrix.tocsc(), diag_pivot_thresh=0, **options) for matrix in matrices]

    def solver(self, order: int) -> by.Solve:
        """Semi-implicit BDF. The factors and the first steps are reused, and so are not timed."""
        lead, weights, extrapolation = _SBDF[order]

        @functools.lru_cache(maxsize=1)
        def prepared(steps: int) -> tuple[list[Any], np.ndarray]:
            h = END / steps
            return self.factorised(lead / h), self.explicit(h * np.arange(order), 1e-7)

        def solve(steps: int) -> np.ndarray:
            if steps < 100:
                return np.array(np.inf)
            (factors, first), h = prepared(steps), END / steps
            past = [(y, _reactions(y)) for y in first[::-1]]
            with np.errstate(all="ignore"):
                for _ in range(steps + 1 - order):
                    rows = zip(weights, extrapolation, past, strict=True)
                    right = self.mass * sum(a / h * y + b * f for a, b, (y, f) in rows)
                    y = np.stack([lu.solve(r) for lu, r in zip(factors, right, strict=True)])
                    past = [(y, _reactions(y)), *past[:-1]]
            return past[0][0][0]

        return solve

    def reference(self) -> np.ndarray:
        """u at the end, by the fourth order at dt = 0.015. It is computed once, and stored."""
        key = hashlib.sha256(self.mass.round(9).tobytes() + self.start.round(9).tobytes())
        if not (path := STORE / f"{key.hexdigest()[:16]}.npy").exists():
            STORE.mkdir(parents=True, exist_ok=True)
            np.save(path, self.solver(4)(4000))
        return np.load(path)


def _reactions(y: np.ndarray) -> np.ndarray:
    made = y[0] * y[0] * y[1]
    return np.stack([0.1 - y[0] + made, 0.9 - made])


def own(mesh: rd.Mesh) -> Matrices:
    stiffness = -sparse.diags_array(mesh.volumes()) @ mesh.laplacian()
    return Matrices("rdpatterns", stiffness, mesh.volumes(), mesh.points)


def scikit_fem(mesh: rd.Mesh) -> Matrices:
    """Linear elements with a lumped mass. It has no surfaces, so each triangle is laid flat."""
    import skfem
    from skfem.models.poisson import laplace, unit_load

    a, b, c = mesh.points[mesh.triangles.T]
    length = np.linalg.norm(b - a, axis=1)
    along = ((b - a) * (c - a)).sum(1) / length
    height = np.linalg.norm(np.cross(b - a, c - a), axis=1) / length
    flat = np.array([[0 * length, length, along], [0 * length, 0 * length, height]])
    loose = np.arange(flat[0].size).reshape(3, -1)
    basis = skfem.Basis(skfem.MeshTri(flat.reshape(2, -1), loose), skfem.ElementTriP1())
    glue = sparse.csr_array((np.ones(loose.size), (loose.ravel(), mesh.triangles.T.ravel())))
    stiffness, mass = glue.T @ laplace.assemble(basis) @ glue, glue.T @ unit_load.assemble(basis)
    return Matrices("scikit-fem", stiffness, mass, mesh.points)


def fipy(mesh: rd.Mesh) -> Matrices:
    """Its cells are the triangles, which are twice as many as the nodes."""
    import fipy
    from fipy.meshes.mesh2D import Mesh2D

    pairs = np.sort(np.stack([mesh.triangles, np.roll(mesh.triangles, -1, 1)], -1).reshape(-1, 2))
    faces, index = np.unique(pairs, axis=0, return_inverse=True)
    cells = Mesh2D(mesh.points[:, :2].T, faces.T, index.reshape(-1, 3).T)
    (term := fipy.DiffusionTerm()).cacheMatrix()
    term.justResidualVector(fipy.CellVariable(mesh=cells))
    centres = np.asarray(cells.cellCenters).T
    return Matrices(
        "FiPy", -sparse.csr_array(term.matrix.matrix), np.array(cells.cellVolumes), centres
    )


@dataclass(frozen=True)
class Spots:
    mesh: rd.Mesh
    end = END

    def run(self, **options: Any) -> Any:
        start = {"initial": {"u": START, "v": 0.9}, "save_every": END}
        return rd.simulate(MODEL, self.mesh, END, **start | options)


def _peer(matrices: Matrices, order: int, first: int) -> by.Contestant:
    def describe(steps: int) -> str:
        return f"SBDF{order}, dt {END / steps:.3g}"

    build = functools.partial(matrices.solver, order)
    return by.Contestant(matrices.name, build, describe, first, order, exact=matrices.reference)


def spots(repeats: int) -> Table:
    rows = []
    meshes = {"disc": rd.Disc(50, 50 / 129), "sphere": rd.Sphere(25, 0.424)}
    for name, mesh in meshes.items():
        default, elements = by.default(Spots(mesh)), scikit_fem(mesh)
        field = [replace(default, exact=own(mesh).reference)]
        field += [replace(by.ours(Spots(mesh), "rock4"), exact=own(mesh).reference)]
        field += [_peer(elements, 3, 680)]  # the fourth order is unstable at such steps
        field += [_peer(fipy(mesh), 3, 680)] if name == "disc" else []
        first, *others = race(Spots(mesh), field, repeats)
        for e in (first, *others):
            setting = e.contestant.name, e.contestant.describe(e.effort), f"{e.error:.0e}"
            rows.append(
                [str(mesh), *setting, f"{e.seconds:.3g}", f"{e.seconds / first.seconds:.1f}"]
            )
    return Table(["shape", "solver", "setting", "error", "s", "× our default"], rows)


_LARGE = """
import time, rdpatterns as rd, jax, scipy.spatial, scipy.sparse.csgraph
def peak():
    with open("/proc/self/status") as lines:
        return next(int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM"))
rd.simulate("schnakenberg", rd.Disc(9, 1), 0.01)
least, started = peak(), time.perf_counter()
run = rd.simulate("schnakenberg", {shape}, 1e-3, save_every=1e-3)
print(run.sizes["node"], time.perf_counter() - started, peak() - least)
"""


def set_up(repeats: int) -> Table:
    """Making the mesh, compiling, and the first steps."""
    rows = []
    for name, shape in SHAPES.items():
        for factor in (1, 10**0.5):
            script = _LARGE.format(shape=shape.format(factor))
            found = subprocess.check_output([sys.executable, "-W", "ignore", "-c", script])
            nodes, seconds, memory = map(float, found.split())
            rows.append([name, f"{nodes:,.0f}", f"{seconds:.1f}", f"{memory:.0f}"])
    return Table(["shape", "nodes", "s", "peak MiB above a tiny run"], rows)


MEASURES = {
    "shapes": ("Schnakenberg spots on shapes", spots),
    "set-up": ("Setting up a large mesh", set_up),
}
