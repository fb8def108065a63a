"""Which populations have died out, and which exponents belong to them."""

from typing import NamedTuple

import numpy as np

from ..backends.machine import take
from ..kernels.orbit import ghosts, is_dead
from ..runs.engine import Cells, Engine
from .window import RESOLVED_EFOLDS, Measured


class Losses(NamedTuple):
    extinct: np.ndarray  # (cells, variable)
    recovering: np.ndarray  # (cells, variable): cut off at the floor although it would grow again
    theirs: np.ndarray  # (cells, exponent): belongs to an extinct species
    undefined: np.ndarray  # (cells, exponent): depends on the ratio of two extinct species


def _dying(seen: Measured, peak: np.ndarray) -> np.ndarray:
    """Falling at a steady exponential rate, or falling still when next to nothing is left."""
    size = np.maximum(np.abs(seen.low), np.abs(seen.high))
    falls = -np.diff(np.log(size), axis=1)
    least, most = falls.min(1), falls.max(1)
    steady = ((least > 0.25) & (most < 1.3 * least)) | ((least > 1) & (most < 3 * least))
    return steady | ((least > 0.05) & (size[:, -1] < 1e-12 * peak))


def _limit_rates(engine: Engine, cells: Cells, extinct: np.ndarray) -> np.ndarray:
    """Per-capita rates with the extinct species at zero, approached in four ways: (way, cells, variable)."""
    u = cells.orbit.u
    n = u.shape[1]
    sizes = ghosts(n + 2, u.dtype)
    rates = []
    for way in (sizes[:n], sizes[1 : n + 1], sizes[2:], np.full(n, sizes[0])):
        near_zero = np.where(extinct, np.where(u < 0, -way, way), u)
        rates.append(engine.probe(cells._replace(orbit=cells.orbit._replace(u=near_zero)))["value"] / near_zero)
    return np.array(rates, float)


def find_losses(engine: Engine, cells: Cells, seen: Measured, errors: np.ndarray, absent: np.ndarray) -> Losses:
    """`absent` marks the species that were zero from the start."""
    dynamics, orbit = engine.dynamics, cells.orbit
    dead = is_dead(orbit.u, dynamics.populations)
    extinct = dead | (_dying(seen, orbit.peak) & np.array(dynamics.populations))
    ambiguous = np.zeros_like(extinct)
    theirs, undefined = np.zeros((2, *seen.exponents.shape), bool)
    if len(some := np.flatnonzero(extinct.any(1))):
        rates = _limit_rates(engine, take(cells, some), extinct[some])
        agree = np.ptp(rates, axis=0) <= 1e-4 * np.abs(rates).max(0)
        ambiguous[some] = extinct[some] & ~agree & (extinct[some].sum(1, keepdims=True) > 1)
        # A species that could invade the resting survivors is in a trough, and not on its way out.
        invades = (np.abs(rates).min(0) > 1 if dynamics.discrete else rates.min(0) > 0) & agree
        ranges = (seen.high - seen.low)[some, -1]
        resting = (extinct[some] | (ranges <= 1e-3 * orbit.peak[some])).all(1, keepdims=True) & (not dynamics.forced)
        extinct[some] &= dead[some] | ~(invades & resting)
    for species in np.flatnonzero(extinct.any(0)):
        rate = seen.own_rates[:, species, None]
        gaps = np.where(theirs, np.inf, np.abs(np.nan_to_num(seen.exponents, neginf=-100) - rate))
        nearest = np.arange(gaps.shape[1]) == np.nan_to_num(gaps, nan=np.inf).argmin(1)[:, None]
        computed = gaps.shape[1] == dynamics.dimension or gaps <= 3 * errors + 0.02 * np.abs(rate)
        match = nearest & computed & extinct[:, species, None]
        theirs |= match
        undefined |= match & ambiguous[:, species, None]
    # Only a species that was dead all through the window has shown its own rate.
    largest = np.maximum(np.abs(seen.low), np.abs(seen.high))[:, 1:].max(1)
    buried = is_dead(largest.astype(orbit.u.dtype), dynamics.populations)
    grows = seen.own_rates * seen.length[:, None] > RESOLVED_EFOLDS
    return Losses(extinct, buried & grows & ~absent & ~ambiguous, theirs, undefined)
