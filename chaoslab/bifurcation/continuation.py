"""Following a curve of equilibria by pseudo-arclength steps (Keller, 1977)."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optimistix

from ..systems.analysis import Dynamics
from .model import Model, imbalance

_LONGEST_STEP, _SHORTEST_STEP = 0.01, 1e-9
_MOST_POINTS = 5000
_FARTHEST = 1e6


class Point(NamedTuple):
    """On the curve. `z` is the state and then the parameter, each in its own unit."""

    z: np.ndarray
    tangent: np.ndarray
    jacobian: np.ndarray  # of the scaled imbalance by z
    eigenvalues: np.ndarray


class Frame(NamedTuple):
    params: np.ndarray
    varied: np.ndarray  # flags the parameter that z ends with
    units: np.ndarray
    rate: float  # a typical size of the Jacobian


def scaled_imbalance(dynamics: Dynamics, z: jax.Array, frame: Frame) -> jax.Array:
    real = z * frame.units
    value = imbalance(dynamics, real[:-1], jnp.where(frame.varied, real[-1], frame.params))
    return value / frame.units[:-1] / frame.rate


def newton(residual: Callable[[jax.Array], jax.Array], first: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A root near `first`, and whether it is one."""
    solver: Any = optimistix.Newton(rtol=1e-12, atol=1e-12)
    found: Any = optimistix.root_find(lambda z, _: residual(z), solver, first, max_steps=12, throw=False)
    exact = jnp.abs(residual(first)).max() == 0  # Newton's method fails on a root with a singular Jacobian
    return jnp.where(exact, first, found.value), exact | (found.result == optimistix.RESULTS.successful)


@functools.lru_cache(maxsize=32)
def _corrector(dynamics: Dynamics) -> Callable[..., Any]:
    def correct(guess: jax.Array, normal: jax.Array, frame: Frame) -> tuple[jax.Array, ...]:
        function = functools.partial(scaled_imbalance, dynamics, frame=frame)
        z, converged = newton(lambda z: jnp.append(function(z), normal @ (z - guess)), guess)
        return z, converged, jax.jacfwd(function)(z)

    return jax.jit(correct)


@dataclass(frozen=True)
class Curve:
    model: Model
    frame: Frame
    absent: np.ndarray  # entries of z that stay exactly zero

    def point(self, z: np.ndarray, jacobian: np.ndarray, heading: np.ndarray) -> Point:
        free = ~self.absent
        tangent = np.zeros(len(z))
        tangent[free] = np.linalg.svd(jacobian[np.ix_(free[:-1], free)])[2][-1] if free[:-1].any() else 1
        eigenvalues = self.model.eigenvalues(jacobian[:, :-1] * self.frame.rate)
        return Point(np.where(free, z, 0), np.copysign(1, tangent @ heading) * tangent, jacobian, eigenvalues)

    def corrected(self, guess: np.ndarray, normal: np.ndarray, heading: np.ndarray) -> Point | None:
        """Where the curve meets the plane through `guess`."""
        with jax.enable_x64(True):
            z, converged, jacobian = jax.device_get(_corrector(self.model.dynamics)(guess, normal, self.frame))
        return self.point(z, jacobian, heading) if converged and np.isfinite(jacobian).all() else None

    def follow(self, first: Point, bounds: np.ndarray) -> tuple[list[Point], str]:
        """The points after `first`, until the parameter leaves its bounds. Then "", "closed", or why it stopped."""
        points, step, along_parameter = [first], _LONGEST_STEP / 10, np.eye(len(first.z))[-1]
        while len(points) < _MOST_POINTS:
            last = points[-1]
            guess = last.z + step * last.tangent
            new = self.corrected(guess, last.tangent, last.tangent)
            leaving = not bounds[0] < (new.z if new else guess)[-1] < bounds[1]
            if leaving:
                beyond = new.z if new else guess
                share = (np.clip(beyond[-1], *bounds) - last.z[-1]) / (beyond[-1] - last.z[-1] or 1)
                if share < 1e-9 and step < 1e-6:
                    return points[1:], ""
                new = (
                    self.corrected(last.z + share * (beyond - last.z), along_parameter, last.tangent)
                    if share > 0
                    else None
                )
            if new is None or not _is_smooth(last, new, step):
                if (step := step / 2) < _SHORTEST_STEP:
                    return points[1:], "" if leaving else "the equations are singular there"
                continue
            if len(points) > 10 and _passes(last, new, first):
                return [*points[1:], first], "closed"
            points.append(new)
            size = np.abs(new.z[:-1]).max()
            if leaving or size > _FARTHEST:
                return points[1:], "" if leaving else "the equilibrium leaves for infinity"
            step = min(1.4 * step, _LONGEST_STEP * max(1, size))
        return points[1:], f"it has {_MOST_POINTS} points"


def _is_smooth(last: Point, new: Point, step: float) -> bool:
    """Neither the curve nor its eigenvalues may change much in a step, or events would be stepped over."""
    move = np.abs(new.eigenvalues[:, None] - last.eigenvalues).min(1)
    calm = (move <= 0.1 * np.abs(last.eigenvalues) + 0.003 * np.abs(last.eigenvalues).max()).all() or step < 1e-4
    chord = new.z - last.z
    return bool(calm and new.tangent @ last.tangent > 0.99 and chord @ last.tangent >= 0.99 * np.linalg.norm(chord))


def _passes(last: Point, new: Point, target: Point) -> bool:
    detour = np.linalg.norm(target.z - last.z) + np.linalg.norm(new.z - target.z)
    return bool(detour < 1.02 * np.linalg.norm(new.z - last.z) and new.tangent @ target.tangent > 0.9)
