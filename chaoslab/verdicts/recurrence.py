"""Whether a sequence of returns repeats, or fills a closed curve. Exponents alone cannot always tell."""

import numpy as np

from ..backends.machine import take
from ..labels import Regime
from ..runs.engine import Cells, Engine
from ..runs.passes import NO_END, find_events, sample

_FEW, _MANY = 96, 2048


def least_period(points: np.ndarray, tolerance: float) -> int:
    """The least lag at which the rows repeat, with no drift from first to last, at least three times; or 0."""
    lags = np.arange(1, len(points) // 3 + 1)
    for lag in lags[np.abs(points[-1 - lags] - points[-1]).max(1) <= tolerance] if len(lags) else ():
        laps = points[len(points) % lag :].reshape(-1, lag, points.shape[1])
        if np.ptp(laps, axis=0).max() <= tolerance:
            return int(lag)
    return 0


def fills_curve(points: np.ndarray) -> bool:
    """Whether, at some lag, the rows creep steadily round and round without leaving gaps."""
    lags = np.arange(1, len(points) // 16 + 1)
    head = points[: len(points) // 8]
    # A quantile, because angles wrap and small maxima come and go.
    misses = np.array([np.abs(points[lag : lag + len(head)] - head).max(1) for lag in lags])
    misses = np.quantile(misses, 0.85, axis=1)
    for lag in lags[(misses == np.minimum.accumulate(misses)) & (misses < 0.15 * np.ptp(points, axis=0).max())]:
        track = points[::lag, np.ptp(points[::lag], axis=0).argmax()]
        width, (early, late) = np.ptp(track), np.array_split(track, 2)
        if (
            np.abs(np.diff(track)).sum() > 3 * width
            and np.diff(np.sort(track)).max() < 0.15 * width
            and abs(np.ptp(early) - np.ptp(late)) < 0.03 * width
            and misses.min() < 0.3 * width
        ):
            return True
    return False


def examine(
    engine: Engine, cells: Cells, extent: np.ndarray, drifting: np.ndarray, effort: np.ndarray, thorough: np.ndarray
) -> np.ndarray:
    """PERIODIC, QUASIPERIODIC or UNDECIDED, from the orbits' next returns.

    `extent` is each variable's range, or 0 to leave it out. A `drifting` one, such as an angle, is judged by its
    increments. `effort` is the steps that the last window took. Only `thorough` cells are followed for long.
    """
    single = engine.numerics.dtype == "float32"
    rtol = np.minimum(cells.setting.rtol, 1e-6 if single else 1e-9).astype(cells.setting.rtol.dtype)
    regime = np.full(len(extent), Regime.UNDECIDED)
    for count, wanted in ((_FEW, np.ones_like(thorough)), (_MANY, thorough)):
        for chosen in np.array_split(
            todo := np.flatnonzero(wanted & (regime == Regime.UNDECIDED)), len(todo) // 256 + 1
        ):
            if not len(chosen):
                continue
            limit = cells.orbit.steps + (4 if count == _FEW else 20) * effort + 200 * count
            batch = take(cells._replace(setting=cells.setting._replace(rtol=rtol, step_limit=limit)), chosen)
            returns = _returns(engine, batch, np.where(drifting, 0, extent / cells.orbit.peak)[chosen], count)
            for cell, rows in zip(chosen, returns):
                points = _comparable(rows, extent[cell], drifting[cell])
                if least_period(points[len(points) // 4 :], 2e-3 if single else 1e-5):
                    regime[cell] = Regime.PERIODIC
                elif len(points) >= _MANY // 2 and fills_curve(points):
                    regime[cell] = Regime.QUASIPERIODIC
    return regime


def _returns(engine: Engine, cells: Cells, liveliness: np.ndarray, count: int) -> np.ndarray:
    """A map's iterates, or a flow's states at the maxima of its liveliest variable, with the time as last column."""
    if engine.dynamics.discrete:
        states = sample(engine, cells, cells.orbit.t, 1, count)[1]["u"]
        times = np.broadcast_to(np.arange(count), states.shape[:2])
    else:
        normal = np.eye(liveliness.shape[1])[liveliness.argmax(1)]
        log = find_events(engine, cells, normal, (0, NO_END), count)[1]
        states, times = log["u"], log["t"]
    return np.concatenate([states, times[..., None]], -1)


def _comparable(rows: np.ndarray, extent: np.ndarray, drifting: np.ndarray) -> np.ndarray:
    rows = rows[np.isfinite(rows).all(1)]
    if len(rows) < 8:
        return rows[:0]
    extent, drifting = np.append(extent, 1), np.append(drifting, True)
    increments = np.diff(rows, axis=0)
    return np.where(drifting, increments / np.abs(increments).mean(0), rows[1:] / extent)[:, extent > 0]
