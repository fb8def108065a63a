"""Orthonormalising tangent vectors, with lengths measured after scaling each variable by `metric`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .stepper import MANY_ELEMENTS


class Stretch(NamedTuple):
    """For each vector, the diagonal of R, and its squared length before the earlier ones were taken out."""

    diagonal: jax.Array
    square: jax.Array


def general_position(count: int, dimension: int) -> np.ndarray:
    """Orthonormal rows that lie in no special subspace. The first rows do not depend on `count`."""
    return np.linalg.qr(np.random.default_rng(0).normal(size=(count, dimension)).T)[0].T


def orthonormalise(tangents: jax.Array, metric: jax.Array, backend: str) -> tuple[jax.Array, Stretch]:
    if backend == "xla" and len(tangents) > 4:
        return _householder(tangents, metric)
    weights = jnp.square(metric)
    if backend == "xla" or tangents.size <= MANY_ELEMENTS:
        rows: list[Any] = []
        for index, whole in enumerate(tangents):
            rest = whole
            for unit, _ in rows:
                rest = _without(rest, unit, weights)
            rows.append(_normalised(whole, rest, general_position(*tangents.shape)[index], metric))
        return jax.tree.map(lambda *parts: jnp.stack(parts), *rows)

    def one_row(basis: jax.Array, index: Any) -> tuple[jax.Array, Stretch]:
        def row(at: jax.Array) -> jax.Array:
            return jax.lax.dynamic_index_in_dim(basis, at, keepdims=False)

        rest = jax.lax.fori_loop(0, index, lambda at, rest: _without(rest, row(at), weights), row(index))
        unit, stretch = _normalised(row(index), rest, general_position(1, len(metric))[0], metric)
        return jax.lax.dynamic_update_index_in_dim(basis, unit, index, 0), stretch

    return jax.lax.scan(one_row, tangents, np.arange(len(tangents)))


def _without(vector: jax.Array, unit: jax.Array, weights: jax.Array) -> jax.Array:
    return vector - (vector * weights * unit).sum() * unit


def _normalised(whole: jax.Array, rest: jax.Array, spare: np.ndarray, metric: jax.Array) -> tuple[jax.Array, Stretch]:
    """A vector that has collapsed, as at a superstable point, is replaced by `spare` and reports no length."""
    square, left = jnp.square(whole * metric).sum(), jnp.square(rest * metric).sum()
    collapsed = left <= (4 * np.finfo(whole.dtype).eps) ** 2 * square
    length = jnp.sqrt(left)
    unit = jnp.where(collapsed, spare.astype(whole.dtype) / metric, rest / length)
    return unit, Stretch(jnp.where(collapsed & jnp.isfinite(square), 0, length), square)


def _householder(tangents: jax.Array, metric: jax.Array) -> tuple[jax.Array, Stretch]:
    scaled = tangents * metric
    basis, triangle = jnp.linalg.qr(scaled.T)
    diagonal, square = jnp.abs(jnp.diagonal(triangle)), jnp.square(scaled).sum(1)
    collapsed = (diagonal**2 <= (4 * np.finfo(scaled.dtype).eps) ** 2 * square) & jnp.isfinite(square)
    return basis.T / metric, Stretch(jnp.where(collapsed, 0, diagonal), square)
