"""Coexisting attractors, and which starts lead to each."""

import functools
import math
from typing import Unpack

import numpy as np
import xarray as xr

from ..backends.machine import take
from ..errors import ChaoslabError, warn, whole
from ..kernels import tapers
from ..kernels.moments import FEATURES_PER_VARIABLE, Averaging, Moments, Span
from ..kernels.orbit import visible
from ..labels import Regime
from ..runs.engine import Engine
from ..runs.job import REGIME, Job, numbered
from ..runs.options import Options
from ..runs.values import Params, Start
from ..sweep.plan import Block, Field
from ..systems.loading import Source
from ..verdicts.attractors import ESCAPED, MOST_ATTRACTORS, UNSETTLED, basin_entropy, group
from ..verdicts.rounds import for_a_time, until_decided
from .lyapunov import FIXED_TIME_RTOL, SPECTRUM, largest_first, spectrum_bytes, warn_of_jumps

_PER_START = {
    "orbit_regime": REGIME,
    "orbit_exponents": SPECTRUM["exponents"],
    "orbit_uncertainty": SPECTRUM["uncertainty"],
    "final_state": SPECTRUM["final_state"],
    "orbit_extinct": SPECTRUM["extinct"],
    "low": Field("least value on the attractor", ("component",)),
    "high": Field("greatest value on the attractor", ("component",)),
    "moments": Field("mean of each variable, its square and its product with the next", ("moment",)),
    "moments_uncertainty": Field("95% half-width of the mean", ("moment",)),
}
_SUMMARY = ["basin", "fraction", "regime", "exponents", "uncertainty", "state", "extinct", "basin_entropy", "attractor"]


def basins(
    system: Source, *, params: Params = None, start: Start = None, k: int | None = None, **options: Unpack[Options]
) -> xr.Dataset:
    """Sweep the start, find the attractors that are reached, and label each start with its attractor's number.

    Each orbit runs until its regime is decided. Orbits are then grouped by regime, spectrum and the time averages of
    their variables, which keeps mirror images apart. Attractors are numbered from the most often reached. `basin` is
    -1 for a start that did not settle or failed, and -2 for one that escaped.

    `basin_entropy` (Daza et al., Sci. Rep. 6 (2016) 31416) is the mean entropy of the labels in boxes of 5 starts a
    side. An attractor whose basin falls between the starts is missed.
    """
    names = [*_PER_START, *_SUMMARY, "exponent", "moment"]
    job = Job.of("basins", system, params, start, options, names, FIXED_TIME_RTOL)
    n, swept = len(job.system.start), [name for name, column in job.grid.columns.items() if column.ndim]
    if not swept or any(name in job.system.params for name in swept):
        example = f"start={{{job.system.variables[0]!r}: np.linspace(0, 1, 100)}}"
        raise ChaoslabError(f"basins sweeps the start at fixed parameters. Give one value for each, and {example}.")
    k = min(n, 6) if k is None else whole("k", k, most=n)
    warn_of_jumps(job)
    coords = {"exponent": numbered("exponent", k), "moment": numbered("moment", FEATURES_PER_VARIABLE * n)}
    orbits = job.sweep(functools.partial(_fingerprints, k=k), _PER_START, coords, {"k": k}, spectrum_bytes(n, k))
    summary = _summary(orbits, job.grid.shape, tuple(job.grid.sizes))
    if (store := options.get("store")) is not None:
        from ..sweep.store import add_summary

        return add_summary(store, summary)
    return orbits.merge(summary)


def _fingerprints(engine: Engine, rows: np.ndarray, k: int) -> Block:
    cells = engine.cells(rows)
    verdict, orbit = for_a_time(engine, cells, k) if engine.numerics.time else until_decided(engine, cells, k, 0.05)
    sums = np.full((len(rows), tapers.COUNT, FEATURES_PER_VARIABLE * orbit.u.shape[1] + 1), np.nan)
    if len(settled := np.flatnonzero(verdict.regime < Regime.UNBOUNDED)):
        later, setting, length = take((orbit._replace(steps=0 * orbit.steps), cells.setting, verdict.window), settled)
        first = Averaging(later, np.zeros_like(sums[settled]))
        sums[settled] = engine.run(Moments(engine.stepper), first, Span(setting, later.t, length))[0].sums
    average = tapers.average(sums)
    exponents, errors = largest_first(verdict.exponents, verdict.uncertainty)
    return {
        "orbit_regime": verdict.regime,
        "orbit_exponents": exponents,
        "orbit_uncertainty": errors,
        "final_state": np.where(verdict.extinct, 0, visible(orbit.u, engine.dynamics.populations)),
        "orbit_extinct": verdict.extinct,
        "low": verdict.low,
        "high": verdict.high,
        "moments": average.mean,
        "moments_uncertainty": average.halfwidth,
        "status": verdict.status,
    }


def _summary(orbits: xr.Dataset, shape: tuple[int, ...], dims: tuple[str, ...]) -> xr.Dataset:
    flat = {
        name: orbits[name].values.reshape(math.prod(shape), *orbits[name].shape[len(shape) :]) for name in _PER_START
    }
    starts = [orbits[name].values for name in orbits.coords if str(name).startswith("start_")]
    labels, examples = group(flat, reach=max(np.abs(values).max() for values in starts))
    if len(examples) == MOST_ATTRACTORS:
        warn(f"Only {MOST_ATTRACTORS} attractors are told apart, and the rest count as unsettled. Is it a continuum?")
    counts = np.bincount(labels[labels >= 0], minlength=len(examples))
    basin = labels.reshape(shape).astype(np.int16)
    marks = {"long_name": "attractor reached", "unsettled": UNSETTLED, "escaped": ESCAPED}
    chosen = {"regime": "orbit_regime", "exponents": "orbit_exponents", "uncertainty": "orbit_uncertainty"}
    chosen |= {"state": "final_state", "extinct": "orbit_extinct"}
    return xr.Dataset(
        {
            "basin": (dims, basin, marks),
            "fraction": ("attractor", counts / len(labels), {"long_name": "share of the starts"}),
            "basin_entropy": ((), basin_entropy(basin), {"long_name": "basin entropy"}),
            **{
                name: (("attractor", *_PER_START[source].dims), flat[source][examples], _PER_START[source].all_attrs)
                for name, source in chosen.items()
            },
        },
        {"attractor": numbered("attractor", len(examples))},
    )
