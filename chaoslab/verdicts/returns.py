"""Where `maxima` and `section` begin and end, and how many events they keep."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..errors import whole
from ..labels import Regime, Status
from ..runs.engine import Cells, Engine
from ..runs.job import Job
from ..runs.passes import NO_END, find_events
from .timing import settle

_FURTHER_EFOLDS = 10


class Span(NamedTuple):
    cells: Cells
    start: np.ndarray
    end: np.ndarray
    at_rest: np.ndarray


def span_of(engine: Engine, rows: np.ndarray, count: int) -> Span:
    """With no transient, each orbit runs until it has settled. With no time, until it has `count` events."""
    cells, numerics = engine.cells(rows), engine.numerics
    if numerics.transient is not None and numerics.time is not None:
        start = np.full(len(rows), numerics.transient)
        return Span(cells, start, start + numerics.time, np.zeros(len(rows), bool))
    verdict, orbit = settle(engine, cells)
    at_rest = verdict.regime == Regime.EQUILIBRIUM
    if numerics.transient is None:
        # A verdict comes before the orbit repeats closely, and at a coarser tolerance. A further stretch makes up both.
        slowest = np.where(verdict.exponents < -verdict.uncertainty, -verdict.exponents, np.inf).min(1)
        further = np.maximum(np.nan_to_num(verdict.window) / 2, _FURTHER_EFOLDS / slowest)
        further = np.where(at_rest | (verdict.regime >= Regime.CHAOTIC), 0, further)
        start = orbit.t + np.ceil(further) if engine.dynamics.discrete else orbit.t + further
        cells = cells._replace(orbit=orbit._replace(steps=np.zeros_like(orbit.steps)))
    else:
        start = np.full(len(rows), numerics.transient)
    # Some variables never peak, and some planes are never met, so the wait has a limit.
    patience = np.where(at_rest, verdict.window, 20 * count / verdict.pace)
    patience = np.where(np.isfinite(patience), patience, np.minimum(orbit.t + 1, NO_END))
    return Span(cells, start, start + (numerics.time or patience), at_rest & (numerics.transient is None))


def events_in(
    engine: Engine, span: Span, normal: np.ndarray, count: int, crossing: tuple[float, int] | None = None
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The records of up to `count` events, and each cell's status."""
    cells, log, found = find_events(engine, span.cells, normal, (span.start, span.end), count + 1, crossing)
    status = engine.status(cells, (cells.orbit.t >= span.end) | (found > count))
    if engine.numerics.time is not None:
        status[(found > count) & (status == Status.OK)] = Status.TRUNCATED
    return {name: values[:, :count] for name, values in log.items()}, status


def capacity(job: Job, count: Any, usual: int, normal: np.ndarray, crossing: tuple[float, int] | None = None) -> int:
    """How many events a cell keeps. For a given time, that is several times what the typical cell has."""
    if count is not None:
        return whole("count", count)
    time, engine = job.engine.numerics.time, job.engine
    if time is None:
        return usual
    if job.system.discrete:
        return int(time)
    first = engine.numerics.transient or 0
    cells = engine.cells(job.typical_row)
    found = engine.interruptibly(find_events, engine, cells, normal, (first, first + time), 2**17, crossing)[2][0]
    return max(usual, 2 ** math.ceil(math.log2(1 + 3 * found)))
