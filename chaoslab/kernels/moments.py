"""Weighted time averages of an orbit's variables and their products, which tell attractors apart."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from . import tapers
from .orbit import Orbit, Setting, is_dead, may_go_on
from .stepper import Kernel

FEATURES_PER_VARIABLE = 3


class Averaging(NamedTuple):
    orbit: Orbit
    sums: Any


class Span(NamedTuple):
    setting: Setting
    start: Any
    length: Any


@dataclass(frozen=True)
class Moments(Kernel):
    """Averages each variable, its square, and its product with the next one."""

    def _features(self, u: jax.Array) -> jax.Array:
        u = jnp.where(is_dead(u, self.stepper.dynamics.populations), 0, u).astype(jnp.float64)
        return jnp.concatenate([u, u * u, u * jnp.roll(u, -1), jnp.ones(1)])

    def step(self, state: Averaging, span: Span) -> tuple[Averaging, jax.Array, jax.Array, dict[str, jax.Array]]:
        before, end = state.orbit, span.start + span.length
        orbit = self.stepper.advance(before, span.setting, end)
        area = (self._features(before.u) + self._features(orbit.u)) * (orbit.t - before.t) / 2
        weights = tapers.weights(((before.t + orbit.t) / 2 - span.start) / span.length)
        running = (orbit.t < end) & may_go_on(orbit, span.setting)
        return Averaging(orbit, state.sums + weights[:, None] * area), running, jnp.int32(-1), {}
