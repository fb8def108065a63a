"""Periodic orbits, stable or not, with their Floquet multipliers."""

from dataclasses import replace
from typing import Unpack

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from ..errors import ChaoslabError, warn
from ..runs.options import Options, duration
from ..runs.passes import sample
from ..runs.values import Params, Start
from ..systems.loading import Source
from . import guesses
from .floquet import log_eigenvalues
from .model import Model, stability
from .shooting import Chain, close, subdivided, transitions

_PHASES, _MOST_PHASES = 1024, 2**16
_FALLBACK_RTOL = 1e-9
_WORST_CONDITION = 1e5  # of one segment's matrix, which sets the accuracy of the smallest multiplier


def cycle(
    system: Source,
    *,
    params: Params = None,
    start: Start = None,
    period: float | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Refine a periodic orbit by multiple shooting, and give its least period and its Floquet multipliers.

    With no `period` it refines the cycle on which the start settles. With a guess of the period it tries the start
    and its orbit's closest returns, which finds unstable cycles too. `exponents` are ln|multiplier| / period, and stay
    finite where a multiplier underflows. If nothing converges it raises a `ChaoslabError`.

    Several cycles may have nearly the same period: give a start on the one that is meant.
    """
    model = Model.of("cycle", system, params, start, options, also=["rtol", "atol", "solver", "max_steps", "transient"])
    guess = None if period is None else duration("period", period, model.dynamics.discrete)
    try:
        chain, logarithms = model.job.engine.interruptibly(_search, model, guess, start is not None)
    except ChaoslabError:
        if options.get("rtol") is not None:
            raise
        # Near a removable 0/0, as in a neuron's gating rates, rounding alone exceeds the usual tolerance.
        model = replace(model, job=replace(model.job, engine=model.job.engine.but(rtol=_FALLBACK_RTOL)))
        chain, logarithms = model.job.engine.interruptibly(_search, model, guess, start is not None)
    moduli = logarithms.real
    if not (model.dynamics.discrete or model.dynamics.forced):
        moduli = np.delete(moduli, np.abs(logarithms).argmin())  # the direction of the flow itself
    multipliers = np.exp(logarithms)
    multipliers.imag[np.abs(multipliers.imag) < 1e-14 * np.abs(multipliers)] = 0
    nodes = chain.nodes if model.dynamics.discrete else np.vstack([chain.nodes, chain.nodes[:1]])
    result = model.dataset(
        {
            "period": ((), chain.period, "least period"),
            "multipliers": ("mode", multipliers, "Floquet multiplier"),
            "exponents": ("mode", logarithms.real / chain.period, "Floquet exponent"),
            "stability": ((), stability(moduli, 1e-6), "stability"),
            "state": (("phase", "component"), nodes, "state"),
        },
        {"period": guess, "rtol": model.job.engine.numerics.rtol},
        model.job.backend_for(lambda engine, rows: sample(engine, engine.cells(rows), 0, 0, 1)[1])[0],
    )
    phases = np.arange(len(nodes)) / len(chain.nodes)
    return result.assign_coords(phase=("phase", phases, {"long_name": "fraction of the period"}))


def _search(model: Model, period: float | None, from_start: bool) -> tuple[Chain, np.ndarray]:
    found = []
    with np.errstate(all="ignore"):
        for guess in (
            guesses.where_it_settles(model) if period is None else guesses.near_period(model, period, from_start)
        ):
            chain = close(model, guess) if np.isfinite(guess.nodes).all() else None
            if chain and _moves(model, chain) and 0.5 < chain.period / guess.period < 2:
                least = _least(model, chain)
                found.append((abs(np.log(least.period / guess.period)), least))
                if period is None or found[-1][0] < 0.1:
                    break
        if not found:
            raise ChaoslabError(
                "The search for a periodic orbit did not converge. Give a start on the cycle, and a guess in period=."
            )
        chain = _finely(model, min(found, key=lambda entry: entry[0])[1])
        return chain, log_eigenvalues(_well_conditioned(model, chain))


def _moves(model: Model, chain: Chain) -> bool:
    """An equilibrium closes a chain of any period."""
    moving = np.ptp(chain.nodes, axis=0) > 1e-6 * np.maximum(np.abs(chain.nodes).max(0), 1e-2 * model.sizes)
    return bool(moving.any()) or (model.dynamics.discrete and chain.period == 1)


def _finely(model: Model, chain: Chain) -> Chain:
    return chain if model.dynamics.discrete else subdivided(model, chain, _PHASES // len(chain.nodes))


def _least(model: Model, chain: Chain) -> Chain:
    """One lap of an orbit that the chain may go round several times."""
    nodes = _finely(model, chain).nodes
    phases, extent = np.arange(len(nodes) + 1) / len(nodes), np.ptp(nodes, axis=0) + 1e-9 * model.sizes
    orbit = CubicSpline(phases, np.vstack([nodes, nodes[:1]]), bc_type="periodic") if len(nodes) > 1 else None
    for laps in range(min(len(nodes), 64), 1, -1):
        if orbit is None or (model.dynamics.discrete and len(nodes) % laps):
            continue
        if (np.abs(orbit(phases + 1 / laps) - orbit(phases)) <= 0.02 * extent).all():
            count = guesses.segment_count(model, chain.period / laps)
            lap = close(model, Chain(orbit(np.arange(count) / count / laps), chain.period / laps, chain.time))
            # A newly doubled cycle has an unstable parent close by, but not through the same points.
            if (
                lap
                and (np.abs(lap.nodes[0] - nodes[0]) <= 1e-3 * extent).all()
                and abs(laps * lap.period / chain.period - 1) < 1e-8
            ):
                return lap
    return chain


def _well_conditioned(model: Model, chain: Chain) -> np.ndarray:
    while True:
        matrices = transitions(model, chain)[1] * model.sizes / model.sizes[:, None]
        if not np.isfinite(matrices).all():
            raise ChaoslabError("The equations are not differentiable on the cycle, so it has no multipliers.")
        if model.dynamics.discrete or np.linalg.cond(matrices).max() < _WORST_CONDITION:
            return matrices
        if len(chain.nodes) >= _MOST_PHASES:
            warn("The cycle is too stiff for its smallest multipliers, which are only upper bounds.")
            return matrices
        chain = subdivided(model, chain, 4)
