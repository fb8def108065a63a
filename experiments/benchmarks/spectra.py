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
    while len(times) < repeats and sum(times) < repeats:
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


def _prepared(work: Workload, build: Any, setting: Any) -> tuple[Run, float]:
    """The compiled run, and the seconds that it took to build it and run it once."""
    began = time.perf_counter()
    (run := build(work, setting))()
    return run, time.perf_counter() - began


def compare(name: str, with_peers: bool) -> None:
    jax.config.update("jax_enable_x64", True)
    work = workloads()[name]
    ours, first = _prepared(work, contenders.chaoslab, TOLERANCE)
    allowed = max(_error(name, contenders.chaoslab, TOLERANCE), _ROUNDING)

    def report(label: str, build: Any, setting: Any, job: Workload, run: Run, first: float) -> None:
        # A shared machine's speed drifts, so each ratio comes from runs that take turns with chaoslab's.
        turns = [(best_time(ours, 2), best_time(run, 2)) for _ in range(3 if first < 20 else 1)]
        own, seconds = np.min(turns, axis=0)
        ratio = 1 if run is ours else seconds / job.cells / (own / work.cells)
        times = (
            f"{1e3 * seconds / job.cells:.3g}",
            f"{_error(name, build, setting):.1e}",
            f"{max(first - seconds, 0):.1f}",
        )
        print("|", " | ".join(map(str, [name, label, setting, job.cells, *times, f"{ratio:.2f}"])), "|", flush=True)

    print("| workload | contender | setting | cells | ms a cell | error | compile s | time / chaoslab's |")
    report("chaoslab", contenders.chaoslab, TOLERANCE, work, ours, first)
    for label, build, ladder in contenders.ladders(name, work) if with_peers else ():
        setting = _fastest_within(allowed, name, build, ladder)
        job = work if build is contenders.by_hand else work.first(work.peer_cells)
        report(label, build, setting, job, *_prepared(job, build, setting))
