"""The regime that one window supports. Every threshold is relative, and docs/verdicts.md gives the reasons."""

from typing import NamedTuple

import numpy as np

from ..kernels.orbit import Orbit
from ..labels import Regime
from ..systems.analysis import Dynamics
from .extinction import Losses
from .window import Measured

CHAOS_EFOLDS = 25
EXACT_LANDING_EFOLDS = 12  # a map that lands on an unstable point later than this has done so by rounding


class Finding(NamedTuple):
    regime: np.ndarray
    regular: np.ndarray  # not chaotic and settled, but only its returns can say what it is
    beyond_k: np.ndarray  # not chaotic and settled, and too few exponents were asked for to say more
    quiet: np.ndarray  # its zero exponents converge as they do on a torus
    extent: np.ndarray  # of each variable that takes part in the motion, else 0
    drifting: np.ndarray


class _Survivors:
    """The exponents of the surviving variables, largest first and padded with NaN."""

    def __init__(self, seen: Measured, errors: np.ndarray, losses: Losses) -> None:
        values = np.where(losses.theirs, np.nan, seen.exponents)
        order = np.argsort(-values, axis=1)

        def arranged(array: np.ndarray) -> np.ndarray:
            return np.pad(np.take_along_axis(array, order, 1), ((0, 0), (0, 1)), constant_values=np.nan)

        self.values, self.errors, self.latest = arranged(values), arranged(errors), arranged(seen.latest)
        self.dimension = (~losses.extinct).sum(1)
        self.complete = (~losses.theirs).sum(1) >= self.dimension
        self.positive, self.negative = self.values > 2 * self.errors, self.values < -2 * self.errors
        noise = arranged(seen.sampling) * seen.length[:, None]  # in e-folds
        self.zero = (np.abs(self.values) <= self.errors) & (noise < 10)
        # Thin bands of chaos and intermittency can look like a curve too, but their growth stays noisy.
        self.quiet = ~(self.zero & (noise > 1)).any(1)


class _Shape:
    """How the ranges of the surviving variables change from quarter to quarter."""

    def __init__(self, dynamics: Dynamics, orbit: Orbit, rtol: np.ndarray, seen: Measured, extinct: np.ndarray) -> None:
        low, high, populations = seen.low, seen.high, np.array(dynamics.populations)
        size = np.where(populations, np.abs(orbit.u), orbit.peak)
        ranges = np.where(extinct[:, None], 0, high - low)
        relative = (ranges / size[:, None]).max(2)
        rounding = max(1e-11, 20 * np.finfo(orbit.u.dtype).eps)
        noise = rounding if dynamics.discrete else np.maximum(rounding, 30 * rtol)
        self.at_rest = relative[:, -1] <= rounding
        self.calm = relative[:, -1] <= noise
        self.closing_in = (np.diff(relative, axis=1) < 0).all(1) & (relative[:, -1] < 0.05 * relative[:, 0])

        extent = high.max(1) - low.min(1)
        # A variable that only trembles, or has faded beside the others, takes no part.
        share = np.where(extinct, 0, extent / np.where(populations, np.maximum(-low.min(1), high.max(1)), orbit.peak))
        active = share > np.maximum(rounding, 1e-5 * share.max(1, keepdims=True))
        self.extent = np.where(active, extent, 0)
        apart = (low[:, -1] > high[:, 0]) | (high[:, -1] < low[:, 0])
        self.drifting = active & apart & (ranges.max(1) < 1.3 * ranges.min(1))
        shift = np.maximum(
            np.abs(low[:, :2].min(1) - low[:, 2:].min(1)), np.abs(high[:, :2].max(1) - high[:, 2:].max(1))
        )
        steady = shift <= (0.02 if dynamics.discrete else 0.1) * extent

        troughs = np.log(np.minimum(np.abs(low), np.abs(high)))
        depth = np.log(orbit.peak)[:, None] - troughs
        sinking = active & populations & (depth[:, 2:].max(1) > 1.25 * depth[:, :2].max(1) + 2)
        self.settled = (steady | self.drifting | ~active).all(1) & ~sinking.any(1) & active.any(1)
        growth = ranges[:, -1] / ranges[:, 0]
        swelling = active & (growth > 30) & (np.diff(ranges, axis=1) > 0).all(1)
        self.lasting = ~(swelling | sinking).any(1) & (active & (growth > 0.1)).any(1)


def classify(
    dynamics: Dynamics,
    orbit: Orbit,
    rtol: np.ndarray,
    moved: np.ndarray,
    seen: Measured,
    errors: np.ndarray,
    losses: Losses,
) -> Finding:
    rates, shape = _Survivors(seen, errors, losses), _Shape(dynamics, orbit, rtol, seen, losses.extinct)
    top, top_error = rates.values[:, 0], rates.errors[:, 0]
    has_phase = not (dynamics.discrete or dynamics.forced)  # so that moving orbits have a zero exponent

    exactly_there = moved * top < EXACT_LANDING_EFOLDS if dynamics.discrete else top * seen.length > 80
    equilibrium = (rates.dimension == 0) | (shape.at_rest & (~rates.positive[:, 0] | exactly_there))
    chaotic = rates.positive[:, 0] & (top * seen.length > CHAOS_EFOLDS) & (rates.latest[:, 0] > 0.25 * top)
    chaotic &= shape.lasting & ~shape.calm & (rates.dimension >= (3 if has_phase else 1 if dynamics.discrete else 2))
    steady = shape.settled & ~shape.calm
    bounded = ~shape.drifting.any(1)

    if has_phase:
        equilibrium |= rates.negative[:, 0] & (shape.calm | shape.closing_in)
        # A spectrum that skips zero is not that of a smooth flow on an attractor.
        near_zero = np.abs(rates.values) <= 3 * rates.errors + 0.02 * top[:, None]
        chaotic &= near_zero.any(1) | ~(rates.complete | rates.negative.any(1))
        steady &= rates.zero[:, 0]
        contracting = rates.negative[:, 1] & (4 * top_error < -rates.values[:, 1])
        unseen = np.isnan(rates.values[:, 1]) & (rates.dimension > 2)
        periodic = steady & contracting & bounded
        regular = steady & (contracting | rates.zero[:, 1] | (np.isnan(rates.values[:, 1]) & ~unseen))
        regular &= ((shape.extent > 0) & ~shape.drifting).any(1)
    else:
        unseen = np.zeros_like(steady)
        periodic = steady & rates.negative[:, 0] & bounded & (not dynamics.forced)
        regular = steady & (rates.negative[:, 0] | rates.zero[:, 0])

    cases = {Regime.EQUILIBRIUM: equilibrium, Regime.CHAOTIC: chaotic, Regime.PERIODIC: periodic}
    regime = np.select(list(cases.values()), list(cases), Regime.UNDECIDED)
    open_ = regime == Regime.UNDECIDED
    return Finding(regime, regular & open_, steady & unseen & open_, rates.quiet, shape.extent, shape.drifting)
