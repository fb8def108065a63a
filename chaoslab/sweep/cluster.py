"""Sending chunks to the workers of a Dask cluster."""

import contextlib
import functools
import sys
import sysconfig
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle
import numpy as np

from ..backends.machine import Stop
from ..backends.threads import usable_cores
from ..errors import ChaoslabError
from .plan import Block, Compute


def _packed(compute: Compute) -> bytes:
    """The work, with the user's own modules by value, since workers may not have those files."""
    installed = (*{sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")},)
    known = cloudpickle.list_registry_pickle_by_value()
    local = [
        module
        for name, module in list(sys.modules.items())
        if (path := str(getattr(module, "__dict__", {}).get("__file__"))).endswith(".py")
        and not path.startswith(installed)
        and "-packages" not in path
        and name.partition(".")[0] not in ("chaoslab", *known)
        and module.__name__ == name
    ]
    for module in local:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(compute)
    except Exception as error:
        raise ChaoslabError(
            f"The system cannot be sent to the workers: {error}. Keep files, locks and sockets out of its function."
        ) from error
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)


_unpacked = functools.lru_cache(maxsize=4)(cloudpickle.loads)


def _compute_chunk(packed: bytes, rows: np.ndarray) -> Block:
    return _unpacked(packed)(rows, Stop())


def cluster_submitter(client: Any, compute: Compute) -> tuple[Callable[[np.ndarray], Any], Callable[[], int]]:
    """A function that submits rows, and one that says how many chunks the cluster can take now.

    Results return through the client, so workers need no shared disk, and Dask repeats the chunks of one that dies.
    """
    packed = _packed(compute)

    def submit(rows: np.ndarray) -> Any:
        return client.submit(_compute_chunk, packed, rows, pure=False)

    return submit, lambda: 2 * max(1, sum(client.nthreads().values()))


@contextlib.contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client for the scheduler at an address, or for a new cluster that only this machine can reach."""
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise ChaoslabError('Clusters need Dask. Install the extra: pip install ".[cluster]"') from None
    with contextlib.ExitStack() as stack:
        target: Any = scheduler
        if workers:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                env={"CHAOSLAB_THREADS": str(max(1, usable_cores() // workers))},
                silence_logs=50,
            )
            target = stack.enter_context(cluster)
        try:
            client = stack.enter_context(Client(target, timeout=15))
        except (OSError, ValueError) as error:
            raise ChaoslabError(f"No Dask scheduler answers at {scheduler}. Check the address. ({error})") from None
        yield client
