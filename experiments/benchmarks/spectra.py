"""Full spectra on one core, with each peer at its fastest setting that is as accurate as chaoslab."""

import bisect
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from . import contenders
from .contenders import TOLERANCE, Run
from .workloads import Workload, workloads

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
def _on_trial(name: str, build: Callable[[Workload, Any], Run], setting: Any) -> np.ndarray:
    return np.sort(build(workloads()[name].trial(), setting)())


def _error(name: str, build: Callable[[Workload, Any], Run], setting: Any) -> float:
    """The median integration error: of the sum where that is known, or else against the contender's far finer run."""
    spectra, exact_sum = _on_trial(name, build, setting), workloads()[name].exact_sum
    if exact_sum is None:
        errors = np.abs(spectra - _on_trial(name, build, contenders.FINEST.get(build, 1e-11))).max(1)
    else:
        errors = np.abs(spectra.sum(1) - exact_sum)
    return float(np.median(np.nan_to_num(errors, nan=np.inf)))


def _fastest_within(allowed: float, name: str, build: Any, ladder: Sequence[Any]) -> Any:
    return ladder[bisect.bisect_left(ladder[:-1], True, key=lambda setting: _error(name, build, setting) <= allowed)]


def _measure(name: str, work: Workload, label: str, build: Any, setting: Any, ours: float = 0) -> tuple[float, float]:
    began = time.perf_counter()
    run = build(work, setting)
    run()
    first, seconds = time.perf_counter() - began, best_time(run)
    error, each = _error(name, build, setting), seconds / work.cells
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
    few = work.first(work.peer_cells)
    if name in ("ali-ahmad", "lorenz"):
        _measure(name, few, "chaoslab xla", contenders.chaoslab_xla, TOLERANCE, ours)
    for label, build, ladder in contenders.ladders(name, work):
        setting = _fastest_within(max(allowed, _ROUNDING), name, build, ladder)
        _measure(name, work if build is contenders.by_hand else few, label, build, setting, ours)
