"""Growth rates of tangent vectors over one window of time (Benettin et al., Meccanica 15 (1980) 9)."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from . import tapers
from .orbit import Orbit, Setting, may_go_on, tend
from .qr import Stretch, orthonormalise
from .stepper import MANY_ELEMENTS, Kernel, not_finite

STEPS_PER_QR = 6
ITERATIONS_PER_LOG = 4
LEAST_STEPS = 256  # in a window, so that the weights are sampled finely


class Motion(NamedTuple):
    """Each variable's range in the present block of the window, and the distance it has gone."""

    low: Any
    high: Any
    travel: Any


class Tally(NamedTuple):
    """What a window adds up. The last column of `weighted` and `plain` is the time."""

    weighted: Any
    plain: Any
    blur: Any  # the weighted count of steps, each times the factor by which its error was magnified
    collapses: Any
    motion: Motion
    block: Any


class Tracked(NamedTuple):
    orbit: Orbit
    tangents: Any
    metric: Any  # one over each variable's size, so that no choice of units matters
    moved: Any  # when the state last changed
    tally: Tally


class Window(NamedTuple):
    setting: Setting
    start: Any
    length: Any
    blocks: Any  # the log has a record for each
    deadline: Any  # the time that the step limit is meant to reach, or 0


def empty_tally(u: np.ndarray, count: int) -> Tally:
    cells = len(u)
    return Tally(
        weighted=np.zeros((cells, tapers.COUNT, count + 1)),
        plain=np.zeros((cells, count + 1)),
        blur=np.zeros((cells, count)),
        collapses=np.zeros((cells, count), bool),
        motion=Motion(u.copy(), u.copy(), np.zeros_like(u)),
        block=np.zeros(cells, np.int32),
    )


def _moved(motion: Motion, before: jax.Array, u: jax.Array) -> Motion:
    low, high = jnp.where(u < motion.low, u, motion.low), jnp.where(u > motion.high, u, motion.high)
    return Motion(low, high, motion.travel + jnp.abs(u - before))


def _with_zero_row(tangents: jax.Array) -> jax.Array:
    return jnp.pad(tangents, ((0, 1), (0, 0)))


@dataclass(frozen=True)
class Spectrum(Kernel):
    def step(self, state: Tracked, window: Window) -> tuple[Tracked, jax.Array, jax.Array, dict[str, jax.Array]]:
        before, tally = state.orbit, state.tally
        end = window.start + window.length
        metric = jnp.where(before.t <= window.start, 1 / before.peak, state.metric)
        interval = self._iterations if self.stepper.dynamics.discrete else self._steps
        orbit, tangents, motion, growth, magnified = interval(state, window, metric)
        orbit = not_finite(orbit, ~(growth < jnp.inf).all())

        collapsed = growth == -jnp.inf
        growth = jnp.append(jnp.where(collapsed, 0, growth), orbit.t - before.t)
        s = ((before.t + orbit.t) / 2 - window.start) / window.length
        weights, inside = tapers.weights(s), s > 0
        plain = tally.plain + jnp.where(inside, growth, 0)
        done = jnp.where(orbit.t >= end, 1, (orbit.t - window.start) / window.length)
        block = jnp.floor(jnp.clip(done, 0, 1) * window.blocks).astype(jnp.int32)
        anew = (block > tally.block) | ~inside
        new_tally = Tally(
            weighted=tally.weighted + weights[:, None] * growth,
            plain=plain,
            blur=tally.blur + weights[0] * (orbit.steps - before.steps) * jnp.where(collapsed, 1, magnified),
            collapses=tally.collapses | (collapsed & inside),
            motion=Motion(
                jnp.where(anew, orbit.u, motion.low),
                jnp.where(anew, orbit.u, motion.high),
                jnp.where(inside, motion.travel, 0),
            ),
            block=block,
        )
        moved = jnp.where((orbit.u != before.u).any(), orbit.t, state.moved)
        running = (orbit.t < end) & may_go_on(orbit, window.setting, window.deadline)
        record = {"low": motion.low, "high": motion.high, "u": orbit.u, "lost": orbit.lost, "plain": plain}
        slot = jnp.where(block > tally.block, block - 1, -1)
        return Tracked(orbit, tangents, metric, moved, new_tally), running, slot, record

    def _steps(self, state: Tracked, window: Window, metric: jax.Array) -> tuple[Any, ...]:
        """A few steps of a flow, then one QR."""
        stepper, setting, end = self.stepper, window.setting, window.start + window.length
        count, n = state.tangents.shape
        if 1 < count == n and n * n <= MANY_ELEMENTS and stepper.backend == "simd":
            # By Liouville's formula the exponents sum to the mean divergence, which spares the costliest tangent.
            # Only simd has the Jacobian's diagonal at hand: for xla it would cost more than it saves.
            stepper, state = replace(stepper, volume=True), state._replace(tangents=_with_zero_row(state.tangents[:-1]))
        slopes = stepper.slopes(state.orbit, setting, state.tangents)
        orbit = not_finite(stepper.with_first_step(state.orbit, slopes), ~jnp.isfinite(slopes).all())
        longest = jnp.maximum(window.length / LEAST_STEPS, (window.start - orbit.t) / STEPS_PER_QR)

        def one_step(carry: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
            t, h, u, steps, tangents, slopes, motion, finite = carry
            now = orbit._replace(t=t, h=jnp.where(h < longest, h, longest), u=u, steps=steps)
            size = jnp.where(now.h < end - t, now.h, end - t)
            trial = stepper.attempt(now, setting, slopes, size, tangents, state.metric)
            now, choose = stepper.accept(now, trial, end, trial.keep), functools.partial(jnp.where, trial.keep)
            if stepper.loops_over(tangents):
                tangents = jax.lax.map(lambda pair: choose(*pair), (trial.tangents, tangents))
            else:
                tangents = choose(trial.tangents, tangents)
            rest = tangents, choose(trial.slopes, slopes), _moved(motion, u, now.u), finite & trial.finite
            return (now.t, now.h, now.u, now.steps, *rest), None

        first = orbit.t, orbit.h, orbit.u, orbit.steps, state.tangents, slopes, state.tally.motion, jnp.bool(True)
        (t, h, u, steps, tangents, slopes, motion, finite), _ = jax.lax.scan(one_step, first, length=STEPS_PER_QR)
        orbit = stepper.checked(orbit._replace(t=t, h=h, u=u, steps=steps), setting, slopes[0], ~finite)
        basis, (diagonal, square) = orthonormalise(tangents[: count - stepper.volume], metric, stepper.backend)
        # A flow's tangents cannot collapse: a vector lost to rounding shows as a large error instead.
        length = jnp.sqrt(square)
        diagonal = jnp.maximum(diagonal, np.finfo(length.dtype).eps * length)
        growth, magnified = jnp.log(diagonal.astype(jnp.float64)), jnp.maximum(length, 1) / diagonal
        if stepper.volume:
            basis, growth = _with_zero_row(basis), jnp.append(growth, tangents[-1, 0] - growth.sum())
            magnified = jnp.append(magnified, 1 + magnified.sum())
        return orbit, basis, motion, growth, magnified

    def _iterations(self, state: Tracked, window: Window, metric: jax.Array) -> tuple[Any, ...]:
        """A few iterations of a map, each with its QR, since a map may contract at any rate."""
        stepper, setting = self.stepper, window.setting

        def one_iteration(carry: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
            orbit, tangents, motion, product, _ = carry
            active = (orbit.t < window.start + window.length) & (orbit.fault == 0)
            apply = functools.partial(stepper.apply, setting.params, orbit.t)
            if stepper.loops_over(tangents):
                u, pushed = apply(orbit.u[None])[0], jax.lax.map(lambda v: apply(jnp.stack([orbit.u, v]))[1], tangents)
            else:
                image = apply(jnp.concatenate([orbit.u[None], tangents]))
                u, pushed = image[0], image[1:]
            tangents, stretch = orthonormalise(pushed, metric, stepper.backend)
            after = stepper.iterate(orbit, setting, u, active)
            product *= jnp.where(active, stretch.diagonal, 1)
            return (after, tangents, _moved(motion, orbit.u, after.u), product, stretch), None

        ones = jnp.ones(len(state.tangents), state.orbit.u.dtype)
        first = state.orbit, state.tangents, state.tally.motion, ones.astype(jnp.float64), Stretch(ones, ones)
        (orbit, tangents, motion, product, last), _ = jax.lax.scan(one_iteration, first, length=ITERATIONS_PER_LOG)
        magnified = jnp.where(last.diagonal > 0, jnp.sqrt(last.square) / last.diagonal, 1)
        return tend(orbit, stepper.dynamics.populations), tangents, motion, jnp.log(product), magnified
