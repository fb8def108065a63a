"""Times that suit a system, for the diagnostics that were given none."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from ..backends.machine import Stop
from ..errors import ChaoslabError
from ..kernels.orbit import Orbit
from ..labels import Regime, Status
from ..runs.engine import Cells, Engine
from ..runs.job import Job
from .rounds import Verdict, until_decided

_CROSSINGS_SHOWN = 100


def settle(engine: Engine, cells: Cells, k: int | None = None, precision: float = 0.3) -> tuple[Verdict, Orbit]:
    """Run orbits until they are on their attractors, at a tolerance that is enough for that."""
    numerics, n = engine.numerics, engine.dynamics.dimension
    rtol = max(numerics.rtol, 1e-6)
    explicit = isinstance(numerics.solver, str)
    coarse = engine.but(rtol=rtol, solver="Tsit5" if explicit else numerics.solver, transient=None)
    setting = cells.setting._replace(rtol=np.full_like(cells.setting.rtol, rtol))
    with np.errstate(all="ignore"):
        k = k or (min(n, 3) if explicit else 1)
        return until_decided(coarse, cells._replace(setting=setting), k, precision)


def typical(job: Job) -> tuple[Verdict, Orbit]:
    """The settled orbit of the cell that sets what a sweep shares."""
    engine = replace(job.engine, stop=Stop())
    return engine.interruptibly(settle, engine, engine.cells(job.typical_row))


def time_to_show(job: Job) -> float:
    """Long enough for some dozens of oscillations, and for the slowest approach to rest."""
    verdict, orbit = typical(job)
    exponents, pace, elapsed = verdict.exponents[0], verdict.pace[0], orbit.t[0]
    rates = np.abs(exponents[np.abs(exponents) > verdict.uncertainty[0]])
    if verdict.regime[0] == Regime.EQUILIBRIUM and len(rates):
        time = 8 / rates.min()
    elif verdict.status[0] in (Status.OK, Status.BUDGET_SPENT) and pace > 0:
        time = _CROSSINGS_SHOWN / pace
    else:
        time = 0.9 * elapsed if 0 < elapsed < 1e20 else 1.0
    return rounded(job, time)


def rounded(job: Job, time: float) -> float:
    time = float(f"{time:.2g}")
    return float(max(20, math.ceil(time))) if job.system.discrete else time


def sample_times(job: Job, first: float, time: float, samples: int) -> xr.Variable:
    if job.system.discrete and samples > time + 1:
        raise ChaoslabError(f"{time:g} iterations give at most {time + 1:g} samples. Raise time, or ask for fewer.")
    times = first + np.arange(samples) * (time / (samples - 1))
    times[-1] = first + time
    name = "iteration" if job.system.discrete else "time"
    return xr.Variable("time", np.round(times) if job.system.discrete else times, {"long_name": name})
