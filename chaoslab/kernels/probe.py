"""A look at the equations at one point: their value, and their fastest rate."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from .orbit import Orbit, Setting
from .qr import general_position
from .stepper import Kernel

_POWER_ITERATIONS = 12


@dataclass(frozen=True)
class Probe(Kernel):
    def step(self, orbit: Orbit, setting: Setting) -> tuple[Orbit, jax.Array, jax.Array, dict[str, jax.Array]]:
        def push(vector: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
            image = self.stepper.apply(setting.params, orbit.t, jnp.stack([orbit.u, vector * orbit.peak]))[1]
            length = jnp.abs(image / orbit.peak).max()
            return image / orbit.peak / length, length

        first = general_position(1, len(orbit.u))[0].astype(orbit.u.dtype)
        _, lengths = jax.lax.scan(push, first, length=_POWER_ITERATIONS)
        # Two successive lengths, since a complex pair makes them alternate.
        record = {"value": self.stepper.slopes(orbit, setting)[0], "fastest": jnp.sqrt(lengths[-1] * lengths[-2])}
        return orbit, jnp.bool(False), jnp.int32(0), record
