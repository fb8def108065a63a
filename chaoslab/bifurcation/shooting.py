"""Multiple shooting: closing a chain of short orbits into a periodic one."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optimistix

from ..runs.engine import Cells, Engine
from ..runs.passes import sample
from ..tracing import digest
from .model import Model

_SEGMENT_STEPS = 200_000


class Chain(NamedTuple):
    """States at even times round an orbit."""

    nodes: np.ndarray
    period: float
    time: float  # of the first node, which matters only under forcing


def _cells(engine: Engine, model: Model, states: np.ndarray, times: np.ndarray, sizes: np.ndarray) -> Cells:
    orbit, setting = engine.cells(np.hstack([np.tile(model.params, (len(states), 1)), states]))
    scale = np.maximum(np.abs(orbit.u), sizes)
    orbit = orbit._replace(t=times * engine.dynamics.forced, scale=scale, peak=scale)
    return Cells(orbit, setting._replace(step_limit=np.minimum(setting.step_limit, _SEGMENT_STEPS)))


def _node_times(chain: Chain) -> np.ndarray:
    return chain.time + np.arange(len(chain.nodes)) * (chain.period / len(chain.nodes))


def _sizes(chain: Chain) -> np.ndarray:
    sizes = np.abs(chain.nodes).max(0)
    return np.where(sizes > 1e-12 * sizes.max(), sizes, sizes.max() or 1)


def subdivided(model: Model, chain: Chain, parts: int) -> Chain:
    engine, spacing = model.job.engine, chain.period / len(chain.nodes) / parts
    cells = _cells(engine, model, chain.nodes, _node_times(chain), _sizes(chain))
    states = sample(engine, cells, cells.orbit.t, spacing, parts)[1]["u"]
    return chain._replace(nodes=states.reshape(-1, chain.nodes.shape[1]))


def _with_tangent(evaluate: Callable[..., jax.Array], t: jax.Array, both: jax.Array, params: jax.Array) -> jax.Array:
    u, tangent = jnp.split(both, 2)
    return jnp.concatenate(jax.jvp(lambda u: evaluate(t, u, params), (u,), (tangent,)))


def transitions(model: Model, chain: Chain) -> tuple[np.ndarray, np.ndarray]:
    """Where each node's segment ends, and the derivative of that by the node. Each column is a cell of its own."""
    dynamics, (count, n), sizes = model.dynamics, chain.nodes.shape, _sizes(chain)
    extended = replace(
        dynamics,
        evaluate=functools.partial(_with_tangent, dynamics.evaluate),
        fingerprint=digest("with a tangent", dynamics.fingerprint),
        populations=dynamics.populations + (False,) * n,
    )
    engine = replace(model.job.engine, dynamics=extended)
    states = np.hstack([np.repeat(chain.nodes, n, axis=0), np.tile(np.diag(sizes), (count, 1))])
    cells = _cells(engine, model, states, np.repeat(_node_times(chain), n), np.append(sizes, 1e-2 * sizes))
    ends = sample(engine, cells, cells.orbit.t + chain.period / count, 0, 1)[1]["u"].reshape(count, n, 2 * n)
    return ends[:, 0, :n], np.swapaxes(ends[..., n:], 1, 2) / sizes


def close(model: Model, guess: Chain) -> Chain | None:
    """The periodic orbit near a guess, or None if the iteration does not converge to one."""
    count, n = guess.nodes.shape
    free_period = not (model.dynamics.discrete or model.dynamics.forced)
    populations = np.array(model.dynamics.populations)
    absent = populations & (guess.nodes == 0)
    units = np.where(populations & ~absent, np.abs(guess.nodes), _sizes(guess))
    heading = (np.roll(guess.nodes, -1, 0) - np.roll(guess.nodes, 1, 0)) / units
    heading /= np.linalg.norm(heading) or 1

    def chain_at(shift: np.ndarray) -> Chain:
        nodes = np.where(absent, 0, guess.nodes + units * shift[:-1].reshape(count, n))
        return Chain(nodes, guess.period * (1 + free_period * shift[-1] / count), guess.time)

    @functools.lru_cache(maxsize=1)
    def linearised(key: bytes) -> tuple[np.ndarray, np.ndarray]:
        """The gaps between the segments and a phase condition, with their Jacobian."""
        chain = chain_at(shift := np.frombuffer(key))
        jacobian, following = np.zeros((len(shift), len(shift))), np.roll(units, -1, 0)
        if not (np.isfinite(shift).all() and 0.2 < chain.period / guess.period < 5):
            return np.full(len(shift), 1e6), jacobian
        ends, matrices = transitions(model, chain)
        for node in range(count):
            rows, after = slice(node * n, node * n + n), (node + 1) % count * n
            jacobian[rows, rows] = matrices[node] * units[node] / following[node][:, None] * ~absent[node]
            jacobian[rows, after : after + n] -= np.eye(n)
        if free_period:
            rates = model.job.engine.probe(_cells(model.job.engine, model, ends, np.zeros(count), units[0]))["value"]
            jacobian[:-1, -1] = (rates / following).ravel() * guess.period / count**2
        jacobian[-1] = np.append(heading * free_period, not free_period)
        gaps = np.append((ends - np.roll(chain.nodes, -1, 0)) / following, jacobian[-1] @ shift)
        sound = np.isfinite(gaps).all() and np.isfinite(jacobian).all()
        return (gaps, jacobian) if sound else (np.full(len(shift), 1e6), np.zeros_like(jacobian))

    shift = _least_squares(lambda shift: linearised(np.asarray(shift).tobytes()), count * n + 1)
    tolerance = max(1e-9, 1000 * model.job.engine.numerics.rtol)
    return chain_at(shift) if np.abs(linearised(shift.tobytes())[0]).max() < tolerance else None


def _least_squares(linearised: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], size: int) -> np.ndarray:
    """Optimistix's Levenberg-Marquardt, on a residual that the backends compute outside JAX's trace."""
    linearised(np.zeros(size))  # compiles here, where an error can reach the caller
    _PENDING[id(linearised)] = linearised
    try:
        with jax.enable_x64(True):
            return np.asarray(_solve(np.zeros(size), np.int64(id(linearised)).reshape(1).view(np.uint32)))
    finally:
        del _PENDING[id(linearised)]


# The residuals in use, by a ticket, so that one compiled solver serves them all.
_PENDING: dict[int, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]] = {}


def _on_host(shift_bits: Any, ticket: Any) -> tuple[np.ndarray, ...]:
    # Numbers cross as their bits, since a callback's thread may not have float64 enabled.
    linearised = _PENDING[int(np.asarray(ticket).view(np.int64)[0])]
    with np.errstate(all="ignore"):
        parts = linearised(np.ascontiguousarray(shift_bits).view(np.float64)[..., 0])
    return tuple(part[..., None].view(np.uint32) for part in parts)


@jax.jit
def _solve(first: jax.Array, ticket: jax.Array) -> jax.Array:
    def fetched(shift: jax.Array) -> list[jax.Array]:
        shapes = [jax.ShapeDtypeStruct((*shape, 2), np.uint32) for shape in (shift.shape, 2 * shift.shape)]
        parts = jax.pure_callback(_on_host, tuple(shapes), jax.lax.bitcast_convert_type(shift, np.uint32), ticket)
        return [jax.lax.bitcast_convert_type(part, np.float64) for part in parts]

    def residual(shift: jax.Array, _: None) -> jax.Array:
        fixed = jax.lax.stop_gradient(shift)
        gaps, jacobian = fetched(fixed)
        return gaps + jacobian @ (shift - fixed)

    solver: Any = optimistix.LevenbergMarquardt(rtol=1e-11, atol=1e-11)
    return optimistix.least_squares(residual, solver, first, max_steps=60, throw=False).value
