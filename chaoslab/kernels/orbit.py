"""An orbit's running state, and the care it needs between steps: scales, extinction and faults."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..labels import Status


class Orbit(NamedTuple):
    t: Any  # always float64, as is h
    h: Any  # the next step; 0 before the first
    u: Any
    scale: Any  # each variable's recent size, which sets its absolute tolerance
    peak: Any  # each variable's largest size so far
    lost: Any  # the log of the growth taken from each dead population
    steps: Any
    fault: Any  # a Status


class Setting(NamedTuple):
    """What stays fixed while a cell runs."""

    params: Any
    rtol: Any
    atol: Any  # negative to follow each variable's scale
    escape: Any  # the size beyond which the orbit counts as unbounded
    step_limit: Any


def floor(dtype: Any) -> float:
    """Below this a population is extinct. Ratio-dependent terms square it, which must not underflow."""
    return 1e-120 if np.dtype(dtype) == np.float64 else 1e-12


def ghosts(count: int, dtype: Any) -> np.ndarray:
    """The sizes at which dead populations are held, so that 0/0 never arises and their invasion rates are felt.

    They lie far below the floor and far apart, which keeps the dead from acting on the living or on each other.
    """
    sizes = (1e-130, 1e-139, 1e-148) if np.dtype(dtype) == np.float64 else (1e-15, 1e-16, 1e-17)
    return np.resize(sizes, count).astype(dtype)


def is_dead(u: Any, populations: tuple[bool, ...]) -> Any:
    return (abs(u) < floor(u.dtype)) & np.array(populations)


def visible(u: np.ndarray, populations: tuple[bool, ...]) -> np.ndarray:
    """A state as the user sees it, with dead populations at exactly zero."""
    return np.where(is_dead(u, populations), 0.0, u)


def first_orbit(start: np.ndarray, populations: tuple[bool, ...], dtype: Any) -> Orbit:
    """The orbits of a batch of starts."""
    cells, n = start.shape
    u = start.astype(dtype)
    dead = is_dead(u, populations)
    size = np.where(dead, 0, np.abs(u))
    # A variable that starts at zero borrows a cautious scale, until it shows its own.
    smallest = np.where(size > 0, size, np.inf).min(1, keepdims=True)
    borrowed = np.where(np.isfinite(smallest), 1e-3 * smallest, np.finfo(dtype).eps)
    scale = np.where(size > 0, size, borrowed).astype(dtype)
    return Orbit(
        t=np.zeros(cells),
        h=np.zeros(cells),
        u=np.where(dead, ghosts(n, dtype), u),
        scale=scale,
        peak=scale.copy(),
        lost=np.zeros((cells, n)),
        steps=np.zeros(cells, np.int64),
        fault=np.zeros(cells, np.int32),
    )


def tend(orbit: Orbit, populations: tuple[bool, ...]) -> Orbit:
    """Follow the variables' scales, and put dead populations back at their ghost sizes."""
    size = jnp.abs(orbit.u)
    peak = jnp.maximum(orbit.peak, size)
    # Scales fade, so that a large transient does not loosen the tolerance for ever, but stay above rounding noise.
    scale = jnp.maximum(jnp.maximum(0.995 * orbit.scale, size), 1e-4 * peak)
    orbit = orbit._replace(scale=scale, peak=peak)
    if not any(populations):
        return orbit
    dead, ghost = is_dead(orbit.u, populations), ghosts(len(populations), orbit.u.dtype)

    def bury(u: jax.Array, lost: jax.Array) -> tuple[jax.Array, jax.Array]:
        change = jnp.log(jnp.maximum(size / ghost, 1e-30))
        return jnp.where(dead, jnp.where(u < 0, -ghost, ghost), u), lost + jnp.where(dead, change, 0)

    u, lost = jax.lax.cond(dead.any(), bury, lambda *same: same, orbit.u, orbit.lost)
    return orbit._replace(u=u, lost=lost)


def fault_of_flow(orbit: Orbit, setting: Setting, slope: jax.Array, met_nan: jax.Array) -> jax.Array:
    """`slope` is the rate at the orbit's point, and `met_nan` whether a recent trial step was not finite."""
    size = jnp.abs(orbit.u)
    stalled = orbit.h <= 1e-15 * orbit.t + 1e-290
    # In a blow-up the last steps still enlarge a variable; at a pole or a jump they barely move it.
    outward = orbit.h * slope * jnp.sign(orbit.u) > 1e-5 * size
    blown = (size > setting.escape).any() | (stalled & (outward & (size >= orbit.peak)).any())
    broken = ~jnp.isfinite(slope).all() | (stalled & met_nan)
    return _first_fault((blown, Status.UNBOUNDED), (broken, Status.NOT_FINITE), (stalled, Status.STALLED))


def fault_of_map(u: jax.Array, setting: Setting) -> jax.Array:
    return _first_fault(
        ((jnp.abs(u) > setting.escape).any(), Status.UNBOUNDED), (jnp.isnan(u).any(), Status.NOT_FINITE)
    )


def _first_fault(*cases: tuple[jax.Array, Status]) -> jax.Array:
    fault = jnp.int32(Status.OK)
    for happened, status in reversed(cases):
        fault = jnp.where(happened, jnp.int32(status), fault)
    return fault


def with_fault(orbit: Orbit, fault: jax.Array) -> Orbit:
    return orbit._replace(fault=jnp.where(orbit.fault == 0, fault, orbit.fault))


def may_go_on(orbit: Orbit, setting: Setting, end: jax.Array | None = None) -> jax.Array:
    """Whether the orbit is sound and has steps left. One that plainly cannot reach `end` gives up early."""
    going = (orbit.fault == 0) & (orbit.steps < setting.step_limit)
    if end is None:
        return going
    hopeless = (orbit.steps > 200_000) & (orbit.steps * end > 10.0 * setting.step_limit * orbit.t)
    return going & ~hopeless
