"""Sensitivity to the start: how a cloud of nearby orbits spreads."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from ..backends.machine import take
from ..errors import above_zero, whole
from ..kernels.orbit import Orbit, is_dead
from ..kernels.samples import Separations
from ..labels import Regime, Status
from ..runs.engine import Cells, Engine
from ..runs.job import Job, numbered
from ..runs.options import Options
from ..runs.passes import sample
from ..runs.values import Params, Start
from ..sweep.plan import Block, Field
from ..systems.loading import Source
from ..tracing import digest
from ..verdicts.timing import rounded, sample_times, settle, time_to_show, typical

_FIELDS = {
    "separation": Field("distance from the reference orbit", ("member", "time")),
    "growth_rate": Field("fitted exponential growth rate"),
    "horizon": Field("time until the median distance is a tenth of the attractor's size"),
    "fit": Field("fitted distance, over the times that the fit used", ("time",)),
}
_HORIZON_SHARE, _LINEAR_SHARE = 0.1, 0.01  # of the attractor's size
_LOOSEST_RTOL = 2e-6


def sensitivity(
    system: Source,
    *,
    params: Params = None,
    start: Start = None,
    members: int = 64,
    radius: float | None = None,
    seed: int = 0,
    samples: int | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """The distances over time between an orbit on the attractor and `members` others that start `radius` from it.

    This is the twin experiment of Lorenz (Tellus 17 (1965) 321). Each member takes the same steps as its copy of the
    reference, so their integration errors cancel. What is left grows by about `rtol` a step, so a looser one than 2e-6
    is tightened to that. `radius` defaults to 1e-12 of the attractor's size, and populations stay positive.

    `growth_rate` is the slope of the log of the median distance, until that nears the attractor's size. It follows one
    stretch of one orbit, so it scatters about the largest exponent. `horizon` is infinite if it was not reached.
    """
    job = Job.of("sensitivity", system, params, start, options, [*_FIELDS, "member", "time"])
    job = replace(job, engine=job.engine.but(rtol=min(job.engine.numerics.rtol, _LOOSEST_RTOL)))
    members, seed = whole("members", members), whole("seed", seed, least=0)
    radius = None if radius is None else above_zero("radius", radius)
    time = job.engine.numerics.time or _time_to_saturate(job, radius)
    if samples is None:
        samples = int(min(time + 1, 401)) if job.system.discrete else 401
    samples = whole("samples", samples, least=2)
    times = sample_times(job, 0, time, samples)
    return job.sweep(
        functools.partial(_ensembles, members=members, radius=radius, seed=seed, times=times.values),
        _FIELDS,
        {"member": numbered("member", members), "time": times},
        {"members": members, "radius": radius, "seed": seed, "samples": samples, "time": time},
        working_bytes=members * (24 * samples + 400 * len(job.system.start)),
    )


def _usual_share(engine: Engine) -> float:
    return 1e-12 if engine.numerics.dtype == "float64" else 1e-5


def _time_to_saturate(job: Job, radius: float | None) -> float:
    verdict, orbit = typical(job)
    if verdict.regime[0] != Regime.CHAOTIC:
        return time_to_show(job) * (1 if verdict.regime[0] == Regime.EQUILIBRIUM else 20)
    share = radius / _size(orbit)[0] if radius else _usual_share(job.engine)
    return rounded(job, 1.5 * max(5, -math.log(share)) / np.nanmax(verdict.exponents))


def _size(orbit: Orbit) -> np.ndarray:
    return np.sqrt(np.square(orbit.scale.astype(float)).sum(1))


def _twice(evaluate: Callable[..., jax.Array], t: jax.Array, pair: jax.Array, params: jax.Array) -> jax.Array:
    return jax.vmap(evaluate, (None, 0, None))(t, jnp.reshape(pair, (2, -1)), params).ravel()


def _neighbours(engine: Engine, orbit: Orbit, members: int, radius: np.ndarray, seed: int) -> np.ndarray:
    """Points at `radius` from each orbit, in the same random directions for every cell."""
    u, populations = orbit.u[:, None], engine.dynamics.populations
    offsets = np.random.default_rng(seed).normal(size=(members, u.shape[-1])) * ~is_dead(u, populations)
    # Small variables get small shares, so that the cloud is round in the system's own units.
    offsets = offsets * np.where(populations, np.abs(u), orbit.scale[:, None])
    offsets = np.nan_to_num(offsets * radius[:, None, None] / np.sqrt(np.square(offsets).sum(2, keepdims=True)))
    too_far = np.array(populations) & (offsets * np.sign(u) < -0.9 * np.abs(u))
    return (u + np.where(too_far, -offsets, offsets)).astype(u.dtype)


def _ensembles(
    engine: Engine, rows: np.ndarray, members: int, radius: float | None, seed: int, times: np.ndarray
) -> Block:
    cells, dynamics, count = engine.cells(rows), engine.dynamics, len(rows)
    if engine.numerics.transient is None:
        orbit, ready = settle(engine, cells)[1], np.ones(count, bool)
        orbit = orbit._replace(steps=np.zeros_like(orbit.steps))
    else:
        (orbit, _), _, ready = sample(engine, cells, engine.numerics.transient, 0, 1)
    status = engine.status(cells._replace(orbit=orbit), ready)
    distance = np.full(count, radius) if radius else _usual_share(engine) * _size(orbit)
    neighbours = _neighbours(engine, orbit, members, distance, seed).reshape(count * members, -1)

    paired = replace(
        dynamics,
        evaluate=functools.partial(_twice, dynamics.evaluate),
        fingerprint=digest("paired", dynamics.fingerprint),
        populations=2 * dynamics.populations,
    )
    each, setting = take((orbit, cells.setting), np.repeat(np.arange(count), members))
    each = Orbit(*(np.tile(leaf, 2) if leaf.ndim == 2 else leaf for leaf in each))._replace(
        u=np.hstack([each.u, neighbours])
    )
    if not dynamics.forced:
        each = each._replace(t=np.zeros_like(each.t))
    twins, spacing = replace(engine, dynamics=paired), times[-1] / (len(times) - 1)
    pairs, log, finished = sample(twins, Cells(each, setting), each.t, spacing, len(times), Separations)
    status = np.where(status == Status.OK, twins.status(pairs, finished).reshape(count, members).max(1), status)

    separation = log["distance"].reshape(count, members, -1).astype(float)
    reach = np.sqrt(np.square(pairs.orbit.scale[::members, : dynamics.dimension].astype(float)).sum(1))
    size = np.maximum(_size(orbit), reach)
    fitted = _fit(times, np.median(separation, axis=1), size, float(np.finfo(engine.numerics.dtype).eps))
    fitted = {name: np.where(status == Status.OK, values.T, np.nan).T for name, values in fitted.items()}
    return {"separation": separation, "status": status, **fitted}


def _fit(times: np.ndarray, median: np.ndarray, size: np.ndarray, eps: float) -> Block:
    """A straight line through the log of the median, while that is neither saturated nor lost in rounding."""
    size = size[:, None]
    ceiling = np.maximum(_LINEAR_SHARE * size, np.sqrt(median[:, :1] * size))
    used = np.logical_and.accumulate((median < ceiling) & (median > np.minimum(10 * eps * size, median[:, :1] / 20)), 1)
    used[:, :2] = True
    # The first stretch is left out: the cloud is still turning towards the fastest direction.
    used &= np.arange(len(times)) >= used.sum(1, keepdims=True) // 20

    def mean(values: np.ndarray) -> np.ndarray:
        return np.where(used, values, 0).sum(1, keepdims=True) / used.sum(1, keepdims=True)

    logs, offsets = np.log(median), times - mean(times)
    slope = mean(offsets * logs) / mean(offsets**2)
    lost = median >= _HORIZON_SHARE * size
    return {
        "growth_rate": slope[:, 0],
        "horizon": np.where(lost.any(1), times[lost.argmax(1)], np.inf),
        "fit": np.where(used, np.exp(mean(logs) + slope * offsets), np.nan),
    }
