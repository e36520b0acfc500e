"""The characteristic equation det(λM - A(k, λ)) = 0 of a model, at many uniform states at once.

M is the identity, but for a zero in the row of each constraint. The fields that constraints give
are eliminated, which leaves λI - A₀(k) - Σ A_j(k) exp(-λ τ_j).
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np

from ...discretize.terms import symbol
from ...errors import Error
from ...formulas.derivative import magnitude
from ...formulas.expression import ZERO, Expr
from ...formulas.pde.symbols import IDENTITY, Action
from ...model.equations.kernels import Kernel, kernel_at
from ...model.kinetics import Values
from ...model.model import Model
from ...numerics.spectra.delayed import Delayed, Roots
from ...numerics.spectra.dense import cleaned, eigenvalues, inverse

_ROUND_OFF = 3e-14  # of a coefficient, as a share of the size of its terms
_KERNEL_ERROR = 30  # that of a kernel's transform, in such units


def beyond_diffusion(model: Model) -> bool:
    """Whether the linearisation is more than J - k² D."""
    return bool(model.transport.general or any(model.transport.advection))


def require_diffusion(model: Model, what: str, fix: str) -> None:
    """For what knows only reactions and a diffusion matrix."""
    model.refuse_general(what, fix)
    if beyond_diffusion(model):
        raise Error(f"{what} cannot treat advection. {fix}")


def ordinary(model: Model) -> bool:
    """Whether uniform states obey ordinary differential equations."""
    general = model.transport.general
    return not (general and (general.algebraic or general.delays))


@functools.lru_cache(maxsize=256)
def symbol_of(model: Model) -> dict[Action, tuple[Expr, ...]]:
    """The model's `symbol`. It always has an undelayed term, which comes first."""
    terms = {IDENTITY: (ZERO,) * len(model.species) ** 2} | symbol(model)
    held = [i for i, name in enumerate(model.species) if name in model.algebraic]
    for action, entries in terms.items():
        own = (entries[i * len(model.species) + j] for i in held for j in held)
        if action.delay is not ZERO and any(entry is not ZERO for entry in own):
            raise Error(
                "The analysis cannot treat a constraint with a delay in a field that a constraint "
                "gives: that is an equation of neutral type. Give the field a fast rate, as in "
                "eps*c_t = ..."
            )
    return terms


@dataclass(frozen=True)
class Reduced:
    """A₀, the A_j and the τ_j at some wave vectors, as `Delayed` takes them.

    `solvable` is the sign of the constraints' determinant: 0 if it vanishes, and 1 if complex.
    """

    now: np.ndarray
    past: np.ndarray
    lags: np.ndarray
    errors: np.ndarray
    solvable: np.ndarray

    def delayed(self) -> Delayed:
        return Delayed(self.now, self.past, self.lags, self.errors)

    def roots(self, keep: int, floor: float = -np.inf, ceiling: float = np.inf) -> Roots:
        """The rightmost ones, as `Delayed.rightmost` gives them. Without a delay, at most n."""
        if self.past.shape[1] and len(self.now):
            return self.delayed().rightmost(keep, floor, ceiling)
        values, doubt = eigenvalues(self.now, self.errors)
        values = cleaned(values, doubt)
        order = np.lexsort((-values.imag, -values.real))[:, :keep]
        values, doubt = (np.take_along_axis(part, order, 1) for part in (values, doubt))
        return Roots(values, doubt, np.full(len(values), -np.inf))

    def stationary(self) -> np.ndarray:
        """Positive where an odd number of real roots is, and zero where λ = 0 is a root."""
        matrix = self.now + self.past.sum(1)
        values = cleaned(*eigenvalues(matrix, self.errors))
        odd = ((values.real > 0).sum(1) % 2 == 1) & ~matrix.imag.any((1, 2))
        return np.where(odd, 1, -1) * abs(values).min(1)


@dataclass(frozen=True, eq=False)
class Characteristic:
    """The linear problems of some cases, each a uniform state with its values of the parameters.

    Attributes:
        coefficients, errors: The matrix of each of `actions`, shaped (cases, actions, n, n).
        lags: The delay of each action, shaped (cases, actions).
        kernels: For each kernel, its distinct forms, and which one each case has.
        held: Which species a constraint gives.
        defined: Per case, whether the coefficients exist. If not, zeros stand for them.
        direction: Per case, the unit vector along which `at` takes its waves.
        horizon: A kernel's transform counts as 0 where a wave turns by more across its jumps.
    """

    actions: tuple[Action, ...]
    coefficients: np.ndarray
    errors: np.ndarray
    lags: np.ndarray
    kernels: dict[Expr, tuple[list[Kernel], np.ndarray]]
    held: np.ndarray
    defined: np.ndarray
    direction: np.ndarray
    dimensions: int
    horizon: float = np.inf

    @classmethod
    def of(
        cls, model: Model, states: np.ndarray, values: Values, uncertainty: float = 0.0
    ) -> Characteristic:
        """For states shaped (cases, species). A parameter has one value, or one for each."""
        terms, (count, size) = symbol_of(model), states.shape
        trees = [entry for entries in terms.values() for entry in entries]
        coefficients, sizes = (
            model.kinetics.at(part, states, values).reshape(count, len(terms), size, size)
            for part in (trees, [magnitude(tree) for tree in trees])
        )
        lags = model.kinetics.at([action.delay for action in terms], states, values)
        defined = np.isfinite(coefficients).all((1, 2, 3)) & (lags >= 0).all(1)
        sizes = np.where(np.isfinite(sizes), sizes, abs(coefficients))
        errors = (_ROUND_OFF + uncertainty) * sizes
        kept = defined[:, None, None, None]
        coefficients = np.where(kept & (abs(coefficients) > errors / 4), coefficients, 0)
        # A term such as u·u_x is no drift at u = 0.
        acting = coefficients.any((0, 2, 3)) | (np.arange(len(terms)) == 0)
        actions = tuple(itertools.compress(terms, acting))
        kernels, dimensions = {}, model.dimensions
        for tree in dict.fromkeys(tree for action in actions for tree in action.kernels):
            names = sorted(tree.names)
            table = np.stack([np.zeros(count), *(np.broadcast_to(values[n], count) for n in names)])
            distinct, which = np.unique(table.T, axis=0, return_inverse=True)
            sets = (dict(zip(names, row[1:], strict=True)) for row in distinct)
            kernels[tree] = [kernel_at(tree, item, dimensions) for item in sets], which.ravel()
        return cls(
            actions,
            coefficients[:, acting],
            np.where(kept, errors, 0)[:, acting],
            np.where(defined[:, None], lags, 0)[:, acting],
            kernels,
            np.isin(model.species, model.algebraic),
            defined,
            np.tile([1.0, 0, 0], (count, 1)),
            dimensions,
        )

    def __len__(self) -> int:
        return len(self.coefficients)

    def take(self, rows: np.ndarray, direction: np.ndarray | None = None) -> Characteristic:
        """Some of the cases, which may repeat, each along its own `direction`."""
        return replace(
            self,
            coefficients=self.coefficients[rows],
            errors=self.errors[rows],
            lags=self.lags[rows],
            kernels={tree: (forms, which[rows]) for tree, (forms, which) in self.kernels.items()},
            defined=self.defined[rows],
            direction=self.direction[rows] if direction is None else direction,
        )

    @property
    def size(self) -> int:
        """The number of species that have a rate."""
        return int((~self.held).sum())

    @property
    def delays(self) -> bool:
        return any(action.delay is not ZERO for action in self.actions)

    @property
    def isotropic(self) -> bool:
        return not any(any(action.powers) for action in self.actions)

    @property
    def drifts(self) -> bool:
        """Whether A is complex, so that a wave and its mirror image differ."""
        return any(action.order % 2 for action in self.actions)

    def derivatives(self, vectors: np.ndarray) -> np.ndarray:
        """What the derivatives in each action multiply a wave by, shaped (waves, actions)."""
        k2 = (vectors**2).sum(1)
        factors = np.empty((len(k2), len(self.actions)), complex if self.drifts else float)
        for i, action in enumerate(self.actions):
            factor = (-k2) ** action.laplacians
            for axis in np.flatnonzero(action.powers):
                factor = factor * vectors[:, axis] ** action.powers[axis]
            factors[:, i] = factor * (1, 1j, -1, -1j)[sum(action.powers) % 4]
        return factors

    def _factors(self, rows: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each action but its delay multiplies a wave by, and the scale of its error."""
        factors, k = self.derivatives(vectors), np.linalg.norm(vectors, axis=1)
        factors[:, [action.averaged for action in self.actions]] *= (k == 0)[:, None]
        sizes = abs(factors)
        for tree, (forms, which) in self.kernels.items():
            transform, size, form_of = np.zeros(len(k)), np.zeros(len(k)), which[rows]
            for index in np.unique(form_of):
                size[chosen := form_of == index] = forms[index].size
                chosen &= k * forms[index].smooth_from <= self.horizon
                transform[chosen] = forms[index].transform(k[chosen])
            for i, action in enumerate(self.actions):
                if power := action.kernels.count(tree):
                    factors[:, i] *= transform**power
                    sizes[:, i] *= _KERNEL_ERROR * size**power
        return factors, sizes

    def _whole(self, rows: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, ...]:
        """A's part for each delay, those delays, and its errors, with the constraints in it."""
        factors, sizes = self._factors(rows, vectors)
        delays = [action.delay for action in self.actions]
        groups = [[i for i, d in enumerate(delays) if d is own] for own in dict.fromkeys(delays)]
        coefficients = self.coefficients[rows]
        parts = [np.einsum("pt,ptij->pij", factors[:, g], coefficients[:, g]) for g in groups]
        errors = np.einsum("pt,ptij->pij", sizes, self.errors[rows])
        return np.stack(parts, 1), self.lags[rows][:, [g[0] for g in groups]], errors

    def waves(self, rows: np.ndarray, vectors: np.ndarray) -> Reduced:
        """The problems of these cases, at one wave vector (x, y, z) each."""
        parts, lags, errors = self._whole(rows, vectors)
        if not self.held.any():
            return Reduced(parts[:, 0], parts[:, 1:], lags[:, 1:], errors, np.ones(len(rows)))
        (uu, uc), (cu, cc) = self._blocks(parts)
        (euu, euc), (ecu, ecc) = self._blocks(errors)
        own = cleaned(*eigenvalues(cc[:, 0], ecc))
        real = ~cc[:, 0].imag.any((1, 2))
        solvable = np.where(real & ((own.real < 0).sum(1) % 2 == 1), -1, 1) * own.all(1)
        undo = inverse(cc[:, 0])
        singular = (solvable == 0) | ~np.isfinite(undo).all((1, 2))
        rounded = np.where(abs(cc[:, 0]) > ecc, cc[:, 0], 0)
        undo[singular] = np.linalg.pinv(rounded[singular], 1e-12)
        into, out = abs(uc).sum(1) @ abs(undo), abs(undo) @ abs(cu).sum(1)
        errors = euu + into @ ecu + euc @ out + into @ ecc @ out
        terms, delays = list(uu.swapaxes(0, 1)), list(lags.T)
        for i, j in itertools.product(range(len(terms)), repeat=2):
            through = -uc[:, i] @ undo @ cu[:, j]
            if not (i and j):
                terms[i + j] = terms[i + j] + through
            elif through.any():
                terms, delays = [*terms, through], [*delays, lags[:, i] + lags[:, j]]
        parts, lags = np.stack(terms, 1), np.stack(delays, 1)
        return Reduced(parts[:, 0], parts[:, 1:], lags[:, 1:], errors, solvable)

    def _blocks(self, matrix: np.ndarray) -> list[list[np.ndarray]]:
        kinds = (~self.held, self.held)
        return [[matrix[..., a, :][..., b] for b in kinds] for a in kinds]

    def at(self, rows: np.ndarray, k: np.ndarray) -> Reduced:
        """The problems of these cases, at one wavenumber each along their directions."""
        return self.waves(rows, k[:, None] * self.direction[rows])

    def uniform(self) -> Reduced:
        return self.at(np.arange(len(self)), np.zeros(len(self)))

    def determined(self) -> np.ndarray:
        """Per case, whether the constraints leave the uniform problem well defined.

        They may fix a field only up to a constant, as a potential is, if no rate depends on that
        constant, and if the rates keep whatever the constraints then demand of the other fields.
        """
        reduced, rows = self.uniform(), np.arange(len(self))
        result = reduced.solvable != 0
        for row in rows[~result]:
            parts, _, errors = self._whole(rows[row : row + 1], np.zeros((1, 3)))
            whole = parts[0].sum(0)
            (_, uc), (cu, cc) = self._blocks(np.where(abs(whole) > errors[0], whole, 0))
            undo, eye = np.linalg.pinv(cc, 1e-12), np.eye(len(cc))
            rates = reduced.now[row] + reduced.past[row].sum(0)
            free = abs(uc @ (eye - undo @ cc)) <= 1e-10 * abs(uc).max()
            kept = abs((eye - cc @ undo) @ cu @ rates) <= 1e-10 * (abs(cu) @ abs(rates)).max()
            result[row] = free.all() and kept.all()
        return result
