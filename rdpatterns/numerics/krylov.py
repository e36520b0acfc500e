"""Linear solvers that run on the device. A vector is a sequence of arrays of one shape."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

Vector = Sequence[Any]
_ITERATIONS = 400


def block_inverses(blocks: Sequence[Sequence[Any]]) -> Any:
    """The inverse of a small matrix whose entries are arrays, for each element of those."""
    n = len(blocks)
    if n <= 3:  # the adjugate, in one pass

        def cofactor(i: int, j: int) -> Any:
            if n < 3:
                return (-1) ** (i + j) * blocks[1 - i][1 - j] if n == 2 else 1.0
            (a, b), (c, d) = ([blocks[(i + r) % 3][(j + s) % 3] for s in (1, 2)] for r in (1, 2))
            return a * d - b * c

        scale = lax.optimization_barrier(1 / sum(blocks[0][j] * cofactor(0, j) for j in range(n)))
        return [[cofactor(j, i) * scale for j in range(n)] for i in range(n)]
    matrix = jnp.array(blocks)
    rows = np.arange(n).reshape((n,) + (1,) * (matrix.ndim - 1))
    unit = jnp.broadcast_to(rows == rows.swapaxes(0, 1), matrix.shape).astype(matrix.dtype)

    def eliminate(k: Any, work: Any) -> Any:
        """Gauss-Jordan, with pivoting."""
        column = lax.dynamic_slice_in_dim(work, k, 1, axis=1)
        best = rows == jnp.where(rows >= k, abs(column), -1).argmax(axis=0)
        pivot = jnp.where(best, work, 0).sum(axis=0)
        work, pivot = jnp.where(best, work[k], work), pivot / pivot[k]
        return jnp.where(
            rows == k, pivot, work - lax.dynamic_slice_in_dim(work, k, 1, axis=1) * pivot
        )

    return lax.fori_loop(0, n, eliminate, jnp.concatenate([matrix, unit], axis=1))[:, n:]


def bicgstab(
    matrix: Callable[[Vector], Vector], right: Vector, sizes: Sequence[Any], tolerance: Any
) -> tuple[Vector, Vector]:
    """The x with matrix(x) = right, and its residual (van der Vorst, 1992).

    The matrix should be near the identity. Each array counts relative to its entry in `sizes`.
    """
    weights = [1 / jnp.where(size > 0, size, 1) for size in sizes]

    def dot(a: Vector, b: Vector) -> Any:
        return jnp.sum(sum((w * x) * (w * y) for w, x, y in zip(weights, a, b, strict=True)))

    def plus(a: Vector, factor: Any, b: Vector) -> Vector:
        return tuple(lax.optimization_barrier(x + factor * y) for x, y in zip(a, b, strict=True))

    def ratio(a: Any, b: Any) -> Any:
        return jnp.where(b != 0, a / b, 0)

    def applied(x: Vector) -> Vector:
        return tuple(map(lax.optimization_barrier, matrix(x)))

    def iterate(carry: Any) -> Any:
        x, r, p, rho, _, count = carry
        alpha = ratio(rho, dot(right, v := applied(p)))
        t = applied(s := plus(r, -alpha, v))
        omega = ratio(dot(t, s), dot(t, t))
        x = tuple(a + alpha * b + omega * c for a, b, c in zip(x, p, s, strict=True))
        following = dot(right, r := plus(s, -omega, t))
        beta = ratio(following, rho) * ratio(alpha, omega)
        p = tuple(a + beta * (b - omega * c) for a, b, c in zip(r, p, v, strict=True))
        return x, r, p, following, dot(r, r), count + 1

    def unfinished(carry: Any) -> Any:
        return (carry[4] > tolerance**2 * first) & (carry[5] < _ITERATIONS) & (carry[3] != 0)

    right, first = tuple(right), dot(right, right)
    start = tuple(map(jnp.zeros_like, right)), right, right, first, first, 0
    return lax.while_loop(unfinished, iterate, start)[:2]


def linear_solve(
    matrix: Callable[[Vector], Vector],
    precondition: Callable[[Vector], Vector],
    right: Vector,
    tolerance: Any,
    floors: Sequence[Any] | None = None,
) -> tuple[Vector, Vector]:
    """The x with matrix(x) = right, and an estimate of its error. It has gradients, by a solve with
    the transpose. Each array counts relative to its own size, plus its entry in `floors`."""

    def solver(inverse: Callable[[Vector], Vector], least: Sequence[Any]) -> Callable[..., Any]:
        def solve(action: Callable[[Vector], Vector], b: Vector) -> tuple[Vector, Vector]:
            b = tuple(map(lax.optimization_barrier, inverse(b)))
            sizes = [low + abs(part).max() for low, part in zip(least, b, strict=True)]
            return bicgstab(lambda x: inverse(action(x)), b, sizes, tolerance)

        return solve

    def transposed(b: Vector) -> Vector:
        return jax.linear_transpose(lambda x: tuple(precondition(x)), tuple(right))(tuple(b))[0]

    zeros = [0.0] * len(right)
    forward, backward = solver(precondition, floors or zeros), solver(transposed, zeros)
    return lax.custom_linear_solve(
        lambda x: tuple(matrix(x)), tuple(right), forward, backward, has_aux=True
    )
