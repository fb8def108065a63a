"""Compile each machine once in a process."""

import functools
import threading
from typing import Any

import jax

from .machine import Machine, Program, Tree, Unsupported, one_cell
from .simd.program import compile_simd
from .xla import compile_xla

# Past the first size, LLVM takes longer than XLA saves. The second keeps an explicit request from hanging.
WORTHWHILE_INSTRUCTIONS = 60_000
MOST_INSTRUCTIONS = 400_000
_compiling = threading.RLock()


def has_accelerator() -> bool:
    return jax.default_backend() != "cpu"


def program_for(
    machine: Machine, backend: str, state: Tree, given: Tree, lasting: bool, limit: int = MOST_INSTRUCTIONS
) -> Program:
    """The compiled machine for batches like `state` and `given`. Raises `Unsupported` if simd cannot compile it."""
    leaves, layout = jax.tree.flatten(one_cell((state, given)))
    with _compiling:
        outcomes = _outcomes(machine, backend, tuple(leaves), layout)
        if "program" not in outcomes and limit not in outcomes:
            state, given = jax.tree.unflatten(layout, leaves)
            try:
                with jax.enable_x64(True):
                    outcomes["program"] = (
                        compile_simd(machine, state, given, limit, lasting)
                        if backend == "simd"
                        else compile_xla(machine, state, given)
                    )
            except Unsupported as reason:
                outcomes[limit] = str(reason)
        if "program" not in outcomes:
            raise Unsupported(outcomes[limit])
        return outcomes["program"]


@functools.lru_cache(maxsize=128)
def _outcomes(*key: object) -> dict[Any, Any]:
    """The program for a key, or why it could not be compiled within each limit."""
    return {}
