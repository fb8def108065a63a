"""The moments when an orbit crosses a plane, or a variable peaks.

A step that jumps over an event is taken again with sizes chosen by the Illinois method, until it ends on the event.
So events have the solver's own accuracy, whichever solver that is.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .orbit import Orbit, Setting, is_dead, may_go_on
from .stepper import Kernel

_MOST_TRIES = 40


class Bracket(NamedTuple):
    """Two step sizes with the event between them, and the gauge after each. `tries` is 0 outside a search."""

    short: Any
    long: Any
    before: Any
    after: Any
    side: Any
    tries: Any


class Watching(NamedTuple):
    orbit: Orbit
    found: Any
    bracket: Bracket
    on_event: Any  # the orbit stands on the event just found, whichever side rounding put it
    lowest: Any  # of the watched quantity since the last event


class Watch(NamedTuple):
    setting: Setting
    normal: Any  # the watched quantity is normal . u
    level: Any
    direction: Any  # of the crossing: 1, -1, or 0 for both
    start: Any
    end: Any
    count: Any


def watching(orbit: Orbit) -> Watching:
    cells = len(orbit.t)
    zeros = [np.zeros(cells, kind) for kind in (float, float, float, float, np.int32, np.int32)]
    return Watching(orbit, np.zeros(cells, np.int64), Bracket(*zeros), np.zeros(cells, bool), np.full(cells, np.inf))


@dataclass(frozen=True)
class Events(Kernel):
    peaks: bool  # watch the quantity's rate, and not the quantity

    def _gauge(self, u: jax.Array, slope: jax.Array, watch: Watch) -> jax.Array:
        return ((slope if self.peaks else u) * watch.normal).sum().astype(jnp.float64) - watch.level

    def step(self, state: Watching, watch: Watch) -> tuple[Watching, jax.Array, jax.Array, dict[str, jax.Array]]:
        stepper, old = self.stepper, state.bracket
        slopes = stepper.slopes(state.orbit, watch.setting)
        orbit = stepper.with_first_step(state.orbit, slopes)
        searching, open_ = old.tries > 0, orbit.t >= watch.start
        end = jnp.where(open_, watch.end, watch.start)
        secant = old.short + (old.long - old.short) * old.before / (old.before - old.after)
        h = jnp.where(searching, secant, jnp.minimum(orbit.h, end - orbit.t))
        trial = stepper.attempt(orbit, watch.setting, slopes, h)
        here, there = self._gauge(orbit.u, slopes[0], watch), self._gauge(trial.u, trial.slopes[0], watch)

        crossed = (here != 0) & (there * jnp.sign(here) <= 0) & (here * watch.direction <= 0)
        begins = ~searching & trial.keep & crossed & open_ & ~state.on_event
        beyond = there * jnp.sign(old.before) <= 0
        sharp = 8 * np.finfo(trial.u.dtype).eps
        close = jnp.abs(there) <= jnp.maximum(1e-3 * watch.setting.rtol, sharp) * jnp.abs(here)
        found = searching & (close | (old.long - old.short <= sharp * old.long) | (old.tries >= _MOST_TRIES))
        narrowed = Bracket(
            short=jnp.where(beyond, old.short, h),
            long=jnp.where(beyond, h, old.long),
            before=jnp.where(beyond, jnp.where(old.side > 0, old.before / 2, old.before), there),
            after=jnp.where(beyond, there, jnp.where(old.side < 0, old.after / 2, old.after)),
            side=jnp.where(beyond, jnp.int32(1), -1),
            tries=jnp.where(searching & ~found, old.tries + 1, 0),
        )
        opened = Bracket(0.0, h, here, there, 0, 1)
        bracket = Bracket(*(jnp.where(begins, a, b) for a, b in zip(opened, narrowed)))

        keep = found | (~searching & ~begins & trial.keep)
        moved = stepper.accept(orbit, trial, end, keep)
        moved = moved._replace(h=jnp.where(searching, orbit.h, moved.h))
        moved = stepper.checked(moved, watch.setting, slopes[0], ~trial.finite)
        u = jnp.where(is_dead(moved.u, stepper.dynamics.populations), 0, moved.u)
        value = (u * watch.normal).sum().astype(jnp.float64)
        lowest, count = jnp.minimum(state.lowest, value), state.found + found
        new = Watching(moved, count, bracket, found | (state.on_event & ~keep), jnp.where(found, value, lowest))
        running = (moved.t < watch.end) & (count < watch.count) & may_go_on(moved, watch.setting, watch.start)
        record = {"t": moved.t, "u": u, "rise": value - lowest, "scale": (moved.peak * watch.normal).sum()}
        return new, running, jnp.where(found, state.found, -1), record
