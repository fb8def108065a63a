"""Weighted time averages, and their errors.

The weight exp(-1 / (s (1 - s))), with s running from 0 to 1 over the window, makes averages on regular orbits
converge faster than any power of the time (Sander and Meiss, J. Phys. A 58 (2025) 355701). A kernel also sums with
that weight times x, x², ..., where x = 2 s - 1. Those sums would vanish for a steady rate, so their sizes measure the
error: they are independent samples of the noise on a chaotic orbit, and tiny on a regular one.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

COUNT = 7
_STUDENT_95 = 2.4469  # Student's t for COUNT - 1 degrees of freedom


def weights(s: jax.Array) -> jax.Array:
    x = 2 * s - 1
    rows = [jnp.where(jnp.abs(x) < 0.995, jnp.exp(4 - 4 / (1 - x * x)), 0)]
    for _ in range(COUNT - 1):
        rows.append(rows[-1] * jnp.clip(x, -1, 1))
    return jnp.stack(rows)


class Average(NamedTuple):
    mean: np.ndarray
    halfwidth: np.ndarray  # of the 95% interval
    trend: np.ndarray  # the change across the window, if it is linear


def _design() -> tuple[np.ndarray, float, float]:
    """The matrix that makes white noise's sums independent, the mean's variance, and a unit trend's first sum."""
    x = np.linspace(-1, 1, 2001)[1:-1]
    bump = np.exp(4 - 4 / (1 - x * x))
    bump /= bump.sum()
    powers = x ** np.arange(1, COUNT)[:, None]
    shapes = bump * (powers - (powers * bump).sum(1, keepdims=True))
    whitening = np.linalg.inv(np.linalg.cholesky(shapes @ shapes.T))
    return whitening, float(bump @ bump), float(shapes[0] @ x / 2)


_WHITENING, _VARIANCE, _UNIT_TREND = _design()


def average(sums: Any) -> Average:
    """From sums of shape (cells, COUNT, quantities + 1), whose last column is the time."""
    amounts, times = sums[..., :-1] / sums[:, :1, -1:], sums[..., -1:] / sums[:, :1, -1:]
    mean = amounts[:, 0]
    residuals = [amounts[:, order] - mean * times[:, order] for order in range(1, COUNT)]
    # Plain sums, not a matrix product, whose rounding would depend on how many cells there are.
    noise = sum(sum(w * r for w, r in zip(row, residuals)) ** 2 for row in _WHITENING) / (COUNT - 1)
    return Average(mean, _STUDENT_95 * np.sqrt(_VARIANCE * noise), residuals[0] / _UNIT_TREND)
