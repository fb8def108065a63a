"""An orbit's state at even times. Steps end on the sample times, so nothing is interpolated."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .orbit import Orbit, Setting, is_dead, may_go_on
from .stepper import Kernel


class Sampling(NamedTuple):
    orbit: Orbit
    taken: Any


class Schedule(NamedTuple):
    setting: Setting
    first: Any
    spacing: Any
    count: Any


@dataclass(frozen=True)
class Samples(Kernel):
    steps_per_check = 1  # more spread the cost of the checks, but idle once a sample is due

    def step(self, state: Sampling, plan: Schedule) -> tuple[Sampling, jax.Array, jax.Array, dict[str, jax.Array]]:
        due = plan.first + state.taken * plan.spacing
        due = jnp.round(due) if self.stepper.dynamics.discrete else due
        orbit = self.stepper.advance(state.orbit, plan.setting, due, self.steps_per_check)
        arrived = (orbit.t >= due) & (orbit.fault == 0)
        taken = state.taken + arrived
        running = (taken < plan.count) & may_go_on(orbit, plan.setting, plan.first + (plan.count - 1) * plan.spacing)
        u = jnp.where(is_dead(orbit.u, self.stepper.dynamics.populations), 0, orbit.u)
        return Sampling(orbit, taken), running, jnp.where(arrived, state.taken, -1), self.record(orbit.t, u, plan)

    def record(self, t: jax.Array, u: jax.Array, plan: Schedule) -> dict[str, jax.Array]:
        return {"u": u}


@dataclass(frozen=True)
class Separations(Samples):
    """For a system that is two copies side by side: the distance between them."""

    steps_per_check = 4

    def record(self, t: jax.Array, u: jax.Array, plan: Schedule) -> dict[str, jax.Array]:
        reference, neighbour = u.reshape(2, -1)
        return {"distance": jnp.sqrt(jnp.square(neighbour - reference).sum())}
