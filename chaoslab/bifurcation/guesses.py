"""First guesses at a periodic orbit."""

from collections.abc import Iterator

import jax
import numpy as np
from scipy.optimize import least_squares
from scipy.signal import find_peaks

from ..errors import ChaoslabError
from ..labels import Regime
from ..runs.engine import Cells
from ..runs.passes import find_events, sample
from ..verdicts.recurrence import least_period
from ..verdicts.timing import settle
from .model import Model
from .shooting import Chain

_RETURNS = 768
_PERIODS_WATCHED = 400
_CLOSE_RETURNS_TRIED = 6


def segment_count(model: Model, period: float) -> int:
    return int(period) if model.dynamics.discrete else int(np.clip(192 // len(model.start), 8, 64))


def _stretch(model: Model, cells: Cells, first: float, period: float, periods: int) -> np.ndarray:
    count = segment_count(model, period)
    return sample(model.job.engine, cells, first, period / count, count * periods)[1]["u"][0]


def where_it_settles(model: Model) -> Iterator[Chain]:
    engine = model.job.engine
    cells = engine.cells(model.job.typical_row)
    verdict, orbit = settle(engine, cells)
    regime = Regime(verdict.regime[0])
    if regime not in (Regime.PERIODIC, Regime.UNDECIDED):
        raise ChaoslabError(
            f"From this start the motion is {regime.name.lower()}, not periodic. "
            "Choose another start, or give period= to look for an unstable cycle."
        )
    orbit = orbit._replace(u=np.where(verdict.extinct, 1e-140, orbit.u), steps=0 * orbit.steps)
    cells, extent = cells._replace(orbit=orbit), np.where(verdict.extinct, 0, verdict.high - verdict.low)[0]
    if model.dynamics.discrete:
        states, times = sample(engine, cells, orbit.t, 1, 8 * _RETURNS)[1]["u"][0], np.arange(8 * _RETURNS)
    else:
        normal = np.eye(len(extent))[(extent / orbit.peak[0]).argmax()]
        _, log, found = find_events(engine, cells, normal, (0, orbit.t + 10 * verdict.window), _RETURNS)
        states, times = log["u"][0, : found[0]], log["t"][0, : found[0]]
    points = (states / np.where(extent > 1e-9 * orbit.peak[0], extent, np.inf))[len(states) // 4 :]
    for lag in dict.fromkeys(filter(None, (least_period(points, tolerance) for tolerance in (1e-6, 1e-4, 1e-2)))):
        period = forcing_period(model, float(times[-1] - times[-1 - lag]))
        yield Chain(_stretch(model, cells, orbit.t[0], period, 1), period, orbit.t[0])


def near_period(model: Model, period: float, from_start: bool) -> Iterator[Chain]:
    """The stretches of the orbit from the start that come closest to repeating after `period`."""
    period, first = forcing_period(model, period), model.job.engine.numerics.transient or 0
    coarse, count = model.job.engine.but(rtol=1e-8), segment_count(model, period)
    cells = coarse.cells(model.job.typical_row)
    states = _stretch(model, cells, first, period, _PERIODS_WATCHED)
    states = states[np.isfinite(states).all(1)]
    begins = [0] * from_start
    if len(states) > count + 2:
        extent = np.ptp(states, axis=0)
        states_scaled = states / np.where(extent > 0, extent, 1)
        travelled = np.append(0, np.cumsum(np.abs(np.diff(states_scaled, axis=0)).max(1)))
        # Measured against the way travelled, so that resting on an equilibrium is no close return.
        miss = np.abs(states_scaled[count:] - states_scaled[:-count]).max(1) / (
            travelled[count:] - travelled[:-count] + 1e-6
        )
        miss[travelled[count:] - travelled[:-count] < 1e-5] = 1
        dips = find_peaks(-miss, distance=count)[0]
        begins += dips[np.argsort(miss[dips])][:_CLOSE_RETURNS_TRIED].tolist()
    for begin in dict.fromkeys([*begins, 0]):
        if begin + count <= len(states):
            yield Chain(states[begin : begin + count], period, first + begin * period / count)


def forcing_period(model: Model, period: float) -> float:
    """Under forcing the period is no unknown: it is the nearest time after which the equations repeat."""
    if not model.dynamics.forced:
        return period
    times = np.round(np.arange(16) * 7.0) if model.dynamics.discrete else period * (np.arange(16) * 0.618 % 1)
    field = jax.jit(jax.vmap(model.dynamics.evaluate, (0, None, None)))

    def rates(shift: float) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(field(times + shift, model.start + 0.3 * model.sizes, model.params)) / model.sizes

    size = np.ptp(rates(0), axis=0).max() or 1.0
    if not model.dynamics.discrete:
        fit = least_squares(lambda x: (rates(x[0] * period) - rates(0)).ravel() / size, 1.0, xtol=1e-15, gtol=None)
        period *= fit.x[0] if abs(fit.x[0] - 1) < 0.25 else 1
    if np.abs(rates(period) - rates(0)).max() > 1e-7 * size:
        raise ChaoslabError(f"The forcing does not repeat after about {period:g}. Give a multiple of its period.")
    return period
