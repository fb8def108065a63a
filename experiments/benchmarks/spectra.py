"""Full spectra on one core, with each peer at its fastest setting that is as accurate as chaoslab."""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from . import contenders
from .contenders import TOLERANCE, Run
from .workloads import Workload, workloads

_CHECKED_CELLS = 16
_ROUNDING = 1e-9  # errors below this count as equal


def best_time(run: Callable[[], Any], repeats: int = 3) -> float:
    """The shortest of a few runs. A slow one is run once."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < 8:
        began = time.perf_counter()
        run()
        times.append(time.perf_counter() - began)
    return min(times)


@functools.cache
def _own_finest(name: str, build: Callable[[Workload, Any], Run]) -> np.ndarray:
    return build(workloads()[name].first(_CHECKED_CELLS), contenders.FINEST.get(build, 1e-11))()


def _error(name: str, work: Workload, build: Callable[[Workload, Any], Run], spectra: np.ndarray) -> float:
    """The median integration error: of the sum where that is known exactly, or else against a far finer run."""
    spectra = spectra[:_CHECKED_CELLS]
    if work.exact_sum:
        errors = np.abs(spectra.sum(1) - work.exact_sum(work.first(_CHECKED_CELLS).swept))
    else:
        errors = np.abs(spectra - _own_finest(name, build)).max(1)
    return float(np.median(np.nan_to_num(errors, nan=np.inf)))


def _measure(name: str, work: Workload, label: str, build: Any, setting: Any, ours: float = 0) -> tuple[float, float]:
    began = time.perf_counter()
    run = build(work, setting)
    spectra = run()
    first, seconds = time.perf_counter() - began, best_time(run)
    error, each = _error(name, work, build, spectra), seconds / work.cells
    cells = [name, label, setting, work.cells, f"{1e3 * each:.3g}", f"{error:.1e}", f"{max(first - seconds, 0):.1f}"]
    print("|", " | ".join(map(str, [*cells, f"{each / (ours or each):.2f}"])), "|", flush=True)
    return each, error


def compare(name: str, with_peers: bool) -> None:
    jax.config.update("jax_enable_x64", True)
    print("| workload | contender | setting | cells | ms a cell | error | compile s | time / chaoslab's |")
    work = workloads()[name]
    ours, allowed = _measure(name, work, "chaoslab", contenders.chaoslab, TOLERANCE)
    if not with_peers:
        return
    few, trial = work.first(work.peer_cells), work.first(_CHECKED_CELLS)
    if name in ("ali-ahmad", "lorenz"):
        _measure(name, few, "chaoslab xla", contenders.chaoslab_xla, TOLERANCE, ours)
    for label, build, ladder in contenders.ladders(name, work):
        enough = (s for s in ladder[:-1] if _error(name, work, build, build(trial, s)()) <= max(allowed, _ROUNDING))
        _measure(name, work if build is contenders.by_hand else few, label, build, next(enough, ladder[-1]), ours)
