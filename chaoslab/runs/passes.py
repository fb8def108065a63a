"""Plain passes over a batch of orbits: samples at even times, and events."""

from typing import Any

import numpy as np

from ..kernels.events import Events, Watch, watching
from ..kernels.samples import Samples, Sampling, Schedule
from .engine import Cells, Engine

NO_END = 1e30


def each_cell(cells: Cells, value: Any, dtype: Any = float, tail: tuple[int, ...] = ()) -> np.ndarray:
    return np.broadcast_to(np.asarray(value, dtype), (len(cells.orbit.t), *tail))


def sample(
    engine: Engine, cells: Cells, first: Any, spacing: Any, count: int, kernel: type[Samples] = Samples
) -> tuple[Cells, dict[str, np.ndarray], np.ndarray]:
    """The orbits afterwards, `count` records of each from the time `first`, and whether each got them all."""
    plan = Schedule(cells.setting, each_cell(cells, first), each_cell(cells, spacing), each_cell(cells, count, int))
    state, log = engine.run(kernel(engine.stepper), Sampling(cells.orbit, each_cell(cells, 0, int)), plan, count)
    return cells._replace(orbit=state.orbit), log, state.taken >= count


def find_events(
    engine: Engine,
    cells: Cells,
    normal: np.ndarray,
    span: tuple[Any, Any],
    count: int,
    crossing: tuple[float, int] | None = None,
) -> tuple[Cells, dict[str, np.ndarray], np.ndarray]:
    """Up to `count` maxima of normal . u within a span of time, or its crossings of a (level, direction).

    Returns the orbits afterwards, the records, and how many events each orbit had.
    """
    level, direction = crossing or (0, -1)
    normal = each_cell(cells, normal, engine.numerics.dtype, cells.orbit.u.shape[1:])
    limits = (each_cell(cells, value) for value in (level, direction, *span))
    watch = Watch(cells.setting, normal, *limits, each_cell(cells, count, int))  # type: ignore[call-arg]
    state, log = engine.run(Events(engine.stepper, peaks=crossing is None), watching(cells.orbit), watch, count)
    return cells._replace(orbit=state.orbit), log, state.found
