"""Running one window of the spectrum kernel, and what it measured."""

from typing import Any, NamedTuple

import numpy as np

from ..kernels import tapers
from ..kernels.orbit import Setting
from ..kernels.qr import general_position
from ..kernels.spectrum import Spectrum, Tracked, Window, empty_tally
from ..runs.engine import Cells, Engine
from ..runs.passes import each_cell

QUARTERS = 4
HISTORY_POINTS = 64
RESOLVED_EFOLDS = 6


class Measured(NamedTuple):
    """Exponents are in QR order. Ranges are by quarter of the window: (cells, quarter, variable)."""

    length: np.ndarray
    exponents: np.ndarray
    sampling: np.ndarray  # the 95% half-width from finite time
    trend: np.ndarray
    integration: np.ndarray  # the bound on the error from finite steps
    latest: np.ndarray  # the plain rates over the last quarter
    low: np.ndarray
    high: np.ndarray
    own_rates: np.ndarray  # each variable's logarithmic growth over the middle half, where the weights lie
    pace: np.ndarray  # how many times the orbit crosses its own range in unit time
    history: np.ndarray  # the running plain estimates, and in the last column the time into the window


def with_tangents(cells: Cells, count: int) -> Tracked:
    orbit = cells.orbit
    tangents = general_position(count, orbit.u.shape[1]).astype(orbit.u.dtype) * orbit.peak[:, None]
    return Tracked(orbit, tangents, 1 / orbit.peak, np.zeros_like(orbit.t), empty_tally(orbit.u, count))


def run_window(
    engine: Engine, state: Tracked, setting: Setting, start: Any, length: Any, blocks: int, deadline: float = 0
) -> tuple[Tracked, Measured]:
    cells = Cells(state.orbit, setting)
    start, length = each_cell(cells, start), each_cell(cells, length)
    window = Window(setting, start, length, each_cell(cells, blocks), each_cell(cells, deadline))
    fresh = state._replace(tally=empty_tally(state.orbit.u, state.tangents.shape[1]))
    state, log = engine.run(Spectrum(engine.stepper), fresh, window, blocks)
    tally, (count, _, n) = state.tally, log["u"].shape

    for block in reversed(range(blocks - 1)):  # the steps between QRs can span a short block
        skipped = np.isnan(log["plain"][:, block, -1])
        for name in ("plain", "u", "lost"):
            log[name][skipped, block] = log[name][skipped, block + 1]

    mean = tapers.average(tally.weighted)
    # Too few iterations to weight: the plain mean is all there is.
    brief = ~(tally.weighted[:, 0, -1:] > 0) | (length[:, None] < 32) & engine.dynamics.discrete
    exponents = np.where(brief, tally.plain[:, :-1] / tally.plain[:, -1:], mean.mean)
    rounding = 4 * np.finfo(state.orbit.u.dtype).eps
    per_step = rounding + (0 if engine.dynamics.discrete else setting.rtol[:, None].astype(float))

    low = np.fmin.reduce(log["low"].reshape(count, QUARTERS, -1, n), 2).astype(float)
    high = np.fmax.reduce(log["high"].reshape(count, QUARTERS, -1, n), 2).astype(float)
    ends = slice(blocks // QUARTERS - 1, None, blocks // QUARTERS)
    plain, levels = log["plain"][:, ends], np.log(np.abs(log["u"][:, ends]).astype(float)) + log["lost"][:, ends]
    last = plain[:, -1] - plain[:, -2]
    extent = high.max(1) - low.min(1)
    return state, Measured(
        length=length.copy(),
        exponents=np.where(tally.collapses, -np.inf, exponents),
        sampling=np.where(tally.collapses, 0, np.where(brief, np.inf, mean.halfwidth)),
        trend=np.where(tally.collapses | brief, 0, np.abs(mean.trend)),
        integration=np.where(tally.collapses | brief, 0, per_step * tally.blur / tally.weighted[:, 0, -1:]),
        latest=last[:, :-1] / last[:, -1:],
        low=low,
        high=high,
        own_rates=(levels[:, 2] - levels[:, 0]) / (plain[:, 2, -1:] - plain[:, 0, -1:]),
        pace=np.where(extent > 0, tally.motion.travel / extent, 0).max(1) / length,
        history=np.concatenate([log["plain"][..., :-1] / log["plain"][..., -1:], log["plain"][..., -1:]], -1),
    )


def _finite_time_error(seen: Measured) -> np.ndarray:
    # A bias that fades as 1/t shows as a trend. On a noisy orbit the trend is noise, and is counted already.
    steady = seen.sampling * seen.length[:, None] < 3
    return np.where(steady, np.maximum(seen.sampling, 1.5 * seen.trend), seen.sampling)


def _unresolved(seen: Measured) -> np.ndarray:
    """Growth by a few e-folds may be mere shear, unless its rate is the same all through the window."""
    size = np.abs(seen.exponents)
    return size * seen.length[:, None] < np.where(10 * _finite_time_error(seen) < size, 2, RESOLVED_EFOLDS)


def uncertainty(seen: Measured) -> np.ndarray:
    """The 95% half-width of each exponent, from one window alone."""
    doubt = np.where(_unresolved(seen), 1.5 * np.abs(seen.exponents), 0)
    return np.maximum(_finite_time_error(seen), doubt) + seen.integration


def emerging(seen: Measured) -> np.ndarray:
    """Cells with a steady exponent that a few more rounds would tell from zero."""
    size = np.abs(seen.exponents)
    steady = size > 3 * (_finite_time_error(seen) + seen.integration)
    return (steady & _unresolved(seen) & (size * seen.length[:, None] > 0.05)).any(1)
