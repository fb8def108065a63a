"""Computing a plan chunk by chunk, into memory or a store."""

import contextlib
import functools
import itertools
import math
import os
import queue
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr

from ..backends.machine import Stop
from ..backends.threads import in_background, usable_cores
from ..errors import ChaoslabError
from .grid import Region, region_shape
from .plan import Block, Plan
from .progress import progress_bar

_BYTES_PER_CELL = 8192  # a chunk of larger cells holds fewer
_FEWEST_CHUNKS = 16


class _InMemory:
    def __init__(self, plan: Plan, chunk: tuple[int, ...]) -> None:
        self.plan, self.chunk = plan, chunk
        self.arrays = {name: np.empty(plan.grid.shape + plan.tail(name), f.dtype) for name, f in plan.fields.items()}

    def finished(self, region: Region) -> Block | None:
        return None

    def write(self, region: Region, block: Block) -> None:
        for name, values in block.items():
            self.arrays[name][region] = values

    def result(self) -> xr.Dataset:
        plan = self.plan
        return plan.skeleton().assign({n: (plan.dims(n), self.arrays[n], f.all_attrs) for n, f in plan.fields.items()})


def _free_memory() -> int:
    free = psutil.virtual_memory().available
    with contextlib.suppress(OSError, ValueError):  # a container's limit, where there is one
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def check_memory(needed: float, remedy: str) -> None:
    if needed > 0.7 * (free := _free_memory()):
        raise ChaoslabError(f"This needs {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. {remedy}")


def _chunk_shape(plan: Plan, watched: bool) -> tuple[int, ...]:
    """Large chunks keep the lanes full; small ones lose less when killed, spread wider and show progress."""
    cells, (fewest, most) = plan.grid.cells, plan.chunk_cells
    wanted = max(fewest, 128 if watched else 512, min(-(-cells // _FEWEST_CHUNKS), 8 * math.isqrt(cells)))
    fitting = _BYTES_PER_CELL * most // (plan.cell_bytes + plan.working_bytes)
    return plan.grid.chunk_shape(min(most, fitting, wanted))


@contextlib.contextmanager
def _saying_how_to_resume(store: str | os.PathLike[str] | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(
            "Stopped. With store='result.zarr' (-o result.zarr), a stopped sweep can be resumed."
            if store is None
            else f"Stopped. Finished chunks are kept in {store}: run the same again to resume."
        )
        raise


def run_sweep(
    plan: Plan, store: str | os.PathLike[str] | None, overwrite: bool, client: Any, progress: bool
) -> tuple[xr.Dataset, Counter[int]]:
    """The result, and how many cells ended with each status."""
    grid = plan.grid
    if store is None:
        check_memory(grid.cells * plan.cell_bytes, 'Pass store="result.zarr" (-o result.zarr) to keep it on disk.')
    chunk = _chunk_shape(plan, watched=store is not None or client is not None or progress)
    statuses: Counter[int] = Counter()
    with _saying_how_to_resume(store), contextlib.ExitStack() as stack:
        if store is None:
            sink: Any = _InMemory(plan, chunk)
        else:
            from .store import open_store  # Zarr loads only for those who need it

            sink = stack.enter_context(open_store(Path(store), plan, chunk, overwrite))
        advance = stack.enter_context(progress_bar(grid.cells, progress))

        def count(block: Block, fresh: bool) -> None:
            statuses.update(dict(enumerate(np.bincount(block["status"].ravel()).tolist())))
            advance(block["status"].size, fresh)

        def missing() -> Iterator[Region]:
            for region in grid.regions(sink.chunk):
                if (block := sink.finished(region)) is None:
                    yield region
                else:
                    count(block, fresh=False)

        for region, flat in stack.enter_context(contextlib.closing(_computed(plan, missing(), client))):
            block = {
                name: flat[name].astype(field.dtype, copy=False).reshape(region_shape(region) + plan.tail(name))
                for name, field in plan.fields.items()
            }
            sink.write(region, block)
            count(block, fresh=True)
        return sink.result(), statuses


def _computed(plan: Plan, regions: Iterator[Region], client: Any) -> Any:
    """Regions with their results, as they finish. Only a few are under way at any time."""
    stop = Stop()
    submit: Callable[[np.ndarray], Any]
    if client is None:
        # A second chunk fills the cores while the first waits for its last cells.
        submit, at_once = lambda rows: in_background(plan.compute, rows, stop), lambda: min(usable_cores(), 8)
    else:
        from .cluster import cluster_submitter

        submit, at_once = cluster_submitter(client, plan.compute)
    done: queue.SimpleQueue[int] = queue.SimpleQueue()
    under_way: dict[int, tuple[Region, Any]] = {}
    numbers = itertools.count()

    def top_up() -> None:
        for region in itertools.islice(regions, max(0, at_once() - len(under_way))):
            number, future = next(numbers), submit(plan.grid.rows(region))
            under_way[number] = region, future
            future.add_done_callback(functools.partial(lambda number, _: done.put(number), number))

    try:
        top_up()
        while under_way:
            try:
                region, future = under_way.pop(done.get(timeout=0.2))
            except queue.Empty:
                continue
            block = future.result()
            top_up()
            yield region, block
    finally:
        stop.set()
        for _, future in under_way.values():
            future.cancel()
