"""Folds, branch points and Hopf points between two points of a curve of equilibria."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import brentq, linear_sum_assignment

from ..errors import warn
from ..systems.analysis import Dynamics
from .continuation import Curve, Frame, Point, newton, scaled_imbalance
from .model import imbalance


class Event(NamedTuple):
    kind: str
    point: Point
    frequency: float = np.nan
    l1: float = np.nan


class _Lost(Exception):
    """The corrector failed between two points of the curve."""


def events_between(curve: Curve, a: Point, b: Point) -> Iterator[Event]:
    def orientation(point: Point) -> float:
        return np.linalg.slogdet(np.vstack([point.jacobian, point.tangent])).sign

    searches: list[Callable[[], Event | None]] = []
    if (orientation(a) > 0) != (orientation(b) > 0):
        # A pitchfork's arm turns back at its branch point, which is no fold.
        searches.append(lambda: Event("branch", _branch_point(curve, a, b)))
    elif (a.tangent[-1] > 0) != (b.tangent[-1] > 0) and max(abs(a.tangent[-1]), abs(b.tangent[-1])) > 1e-9:
        searches.append(lambda: Event("fold", _zero_of(lambda point, _: point.tangent[-1], curve, a, b)))
    noise, discrete = 1e-11 * np.abs(a.eigenvalues).max(), curve.model.dynamics.discrete
    for pair in zip(
        a.eigenvalues, b.eigenvalues[linear_sum_assignment(np.abs(a.eigenvalues[:, None] - b.eigenvalues))[1]]
    ):
        growth, imaginary = curve.model.growth(np.array(pair)), np.imag(pair)
        oscillates = (imaginary.max() > 0 and imaginary.min() >= 0) or (
            discrete and pair[0].real < 0 and not imaginary.any()
        )
        if oscillates and (growth[0] > 0) != (growth[1] > 0) and np.abs(growth).max() > noise:
            searches.append(functools.partial(_crossing, curve, a, b, pair))
    for search in searches:
        try:
            if event := search():
                yield event
        except _Lost:
            if len(searches) == 1:
                ends = sorted(point.z[-1] * curve.frame.units[-1] for point in (a, b))
                warn(f"Something degenerate between {ends[0]:.6g} and {ends[1]:.6g} could not be located.")


def _zero_of(test: Callable[[Point, float], float], curve: Curve, a: Point, b: Point) -> Point:
    chord = (b.z - a.z) / np.linalg.norm(b.z - a.z)

    def at(share: float) -> Point:
        point = a if share == 0 else b if share == 1 else curve.corrected(a.z + share * (b.z - a.z), chord, chord)
        if point is None:
            raise _Lost
        return point

    return at(brentq(lambda share: test(at(share), share), 0, 1, xtol=1e-14))


def _crossing(curve: Curve, a: Point, b: Point, pair: tuple[complex, complex]) -> Event | None:
    def followed(point: Point, share: float) -> Any:
        return point.eigenvalues[np.abs(point.eigenvalues - (pair[0] + share * (pair[1] - pair[0]))).argmin()]

    model = curve.model
    point = _zero_of(lambda point, share: float(model.growth(followed(point, share))), curve, a, b)
    value = followed(point, float(np.linalg.norm(point.z - a.z) / np.linalg.norm(b.z - a.z)))
    if model.dynamics.discrete:
        return Event("torus" if value.imag else "flip", point, abs(np.angle(value)))
    # With a zero eigenvalue beside the pair, Hopf's theorem does not apply.
    if np.abs(point.eigenvalues).min() <= 1e-6 * value.imag or value.imag <= 1e-7 * np.abs(point.eigenvalues).max():
        return None
    l1 = first_lyapunov_coefficient(curve, point, value.imag)
    if l1 == 0:
        place = point.z[-1] * curve.frame.units[-1]
        warn(f"At {place:.6g} a pair of eigenvalues crosses with no cubic term: a centre, or a degenerate Hopf point.")
        return None
    return Event("hopf", point, value.imag, l1)


@functools.lru_cache(maxsize=32)
def _branch_solver(dynamics: Dynamics) -> Callable[..., Any]:
    """Moore's system (Numer. Funct. Anal. Optim. 2 (1980) 441), which is regular where the corrector is singular."""

    def solve(z: jax.Array, left: jax.Array, frame: Frame) -> tuple[jax.Array, ...]:
        function = functools.partial(scaled_imbalance, dynamics, frame=frame)

        def residual(unknowns: jax.Array) -> jax.Array:
            at, null, slack = unknowns[: len(z)], unknowns[len(z) : -1], unknowns[-1]
            return jnp.concatenate(
                [function(at) + slack * null, null @ jax.jacfwd(function)(at), null[None] @ null - 1]
            )

        found, converged = newton(residual, jnp.concatenate([z, left, jnp.zeros(1)]))
        return found[: len(z)], converged & (jnp.abs(found[-1]) < 1e-9), jax.jacfwd(function)(found[: len(z)])

    return jax.jit(solve)


def _branch_point(curve: Curve, a: Point, b: Point) -> Point:
    def determinant(point: Point, share: float = 0) -> float:
        sign, logarithm = np.linalg.slogdet(np.vstack([point.jacobian, a.tangent]))
        return sign * np.exp(logarithm / len(a.z))

    nearer = min(a, b, key=lambda point: abs(determinant(point)))
    left = np.linalg.svd(nearer.jacobian)[0][:, -1]
    with jax.enable_x64(True):
        z, converged, jacobian = jax.device_get(
            _branch_solver(curve.model.dynamics)((a.z + b.z) / 2, left, curve.frame)
        )
    if converged and np.linalg.norm(z - nearer.z) <= 2 * np.linalg.norm(b.z - a.z):
        return curve.point(z, jacobian, a.tangent)
    if determinant(a) * determinant(b) > 0:
        raise _Lost
    return _zero_of(determinant, curve, a, b)


@functools.lru_cache(maxsize=32)
def _derivative(dynamics: Dynamics) -> Callable[..., Any]:
    def along(u: jax.Array, params: jax.Array, *directions: jax.Array) -> jax.Array:
        if not directions:
            return imbalance(dynamics, u, params)
        return jax.jvp(lambda u: along(u, params, *directions[1:]), (u,), directions[:1])[1]

    return jax.jit(along)


def first_lyapunov_coefficient(curve: Curve, point: Point, frequency: float) -> float:
    """Kuznetsov's formula (Elements of Applied Bifurcation Theory), for a unit eigenvector; 0 if it is negligible."""
    frame, real = curve.frame, point.z * curve.frame.units
    params, units = np.where(frame.varied, real[-1], frame.params), frame.units[:-1]

    def form(*vectors: np.ndarray) -> np.ndarray:
        total = np.zeros(len(units), complex)
        for parts in itertools.product((0, 1), repeat=len(vectors)):
            directions = [np.ascontiguousarray(v.imag if part else v.real) for v, part in zip(vectors, parts)]
            with jax.enable_x64(True):
                total += 1j ** sum(parts) * np.asarray(
                    _derivative(curve.model.dynamics)(real[:-1], params, *directions)
                )
        return total

    jacobian = point.jacobian[:, :-1] * frame.rate * units[:, None] / units
    values, vectors = np.linalg.eig(jacobian)
    q = vectors[:, np.abs(values - 1j * frequency).argmin()]
    values, vectors = np.linalg.eig(jacobian.T)
    p = vectors[:, np.abs(values - 1j * frequency).argmin()]
    mean_shift = np.linalg.solve(jacobian, form(q, q.conj()))
    harmonic = np.linalg.solve(2j * frequency * np.eye(len(q)) - jacobian, form(q, q))
    terms = np.array([form(q, q, q.conj()), -2 * form(q, mean_shift), form(q.conj(), harmonic)]) @ p
    terms = terms / (p @ q) / (2 * frequency)
    l1 = float(terms.sum().real)
    return l1 if abs(l1) > 1e-9 * np.abs(terms).sum() + 1e-12 * np.square(np.abs(q) / units).sum() else 0.0
