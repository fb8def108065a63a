"""What can be learned about a system without integrating it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import numpy as np

from ..errors import ChaoslabError
from ..tracing import calls_host, digest, reached
from .system import System

_PROBES = 8
_populations_seen: dict[str, tuple[bool, ...]] = {}


@dataclass(frozen=True)
class Dynamics:
    """A system as kernels see it. Two are equal when they compute the same thing."""

    evaluate: Callable[[jax.Array, jax.Array, jax.Array], jax.Array] = field(compare=False, repr=False)
    fingerprint: str
    discrete: bool
    forced: bool
    populations: tuple[bool, ...]
    parameter_count: int
    # A fingerprint cannot see into Python callbacks, so such functions are told apart by identity.
    callback: object = field(default=None, repr=False)

    @property
    def dimension(self) -> int:
        return len(self.populations)


def analyse(system: System, positive: object = None) -> Dynamics:
    """Trace the system afresh, so that a changed global or closed-over constant is noticed."""
    u, values = np.zeros(len(system.start)), np.zeros(len(system.params))

    def with_derivative(t: jax.Array, u: jax.Array, values: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(lambda u: system._evaluate(t, u, values), (u,), (u,))

    with jax.enable_x64(True):
        try:
            traced = jax.make_jaxpr(with_derivative)(np.float64(0), u, values)
        except (TypeError, ValueError, NotImplementedError) as error:
            raise ChaoslabError(
                f"{system.name}: JAX cannot differentiate the function in forward mode. "
                f"Give that part a jax.custom_jvp rule. {str(error).splitlines()[0]}"
            ) from error
        fingerprint = digest(traced)
        named = system._variable_set(system.positive if positive is None else positive)
        if named is not None:
            populations = tuple(name in named for name in system.start)
        else:
            key = digest(fingerprint, list(system.start.values()), list(system.params.values()))
            if key not in _populations_seen:
                _populations_seen[key] = _infer_populations(system)
            populations = _populations_seen[key]
    return Dynamics(
        evaluate=system._evaluate,
        fingerprint=fingerprint,
        discrete=system.discrete,
        forced=reached(traced.jaxpr, [True, False, False])[0],
        populations=populations,
        parameter_count=len(values),
        callback=system.function if calls_host(traced.jaxpr) else None,
    )


def _infer_populations(system: System) -> tuple[bool, ...]:
    """Variables whose rate vanishes in proportion to them, at scattered states, times and parameter values."""
    random = np.random.default_rng(0)
    start, values = np.array(list(system.start.values())), np.array(list(system.params.values()))
    n = len(start)
    # Zeros are moved too: a term that is switched off by default may be switched on in a sweep.
    start = np.where(start == 0, np.abs(start).max() or 1.0, start)
    states = start * np.exp(random.normal(0, 1, (_PROBES, n)) * np.linspace(0.05, 3, _PROBES)[:, None])
    values = np.where(values == 0, 0.1, values) * random.uniform(0.9, 1.1, (_PROBES, len(values)))
    times = np.geomspace(0.013, 13000, _PROBES)

    def own_rate(i: jax.Array, level: jax.Array, t: jax.Array, u: jax.Array, p: jax.Array) -> jax.Array:
        return system._evaluate(t, u.at[i].set(level * u[i]), p)[i]

    probe = jax.vmap(jax.vmap(own_rate, (None, None, 0, 0, 0)), (0, 0, None, None, None))
    levels = np.repeat([1e-60, 1e-120], n)
    rates = np.asarray(jax.jit(probe)(np.tile(np.arange(n), 2), levels, times, states, values))
    with np.errstate(all="ignore"):
        small, tiny = np.abs(rates / levels[:, None]).reshape(2, n, _PROBES)
    defined = np.isfinite(small) & np.isfinite(tiny)
    proportional = ((tiny <= 10 * small) | ~defined).all(1) & defined.any(1)
    # A rate that is zero at every probe belongs to a constant or a delayed input, not to a population.
    return tuple(map(bool, proportional & (small > 0).any(1)))
