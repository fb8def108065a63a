"""The options that mean the same in every diagnostic."""

import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from ..errors import ChaoslabError, above_zero, finite, unknown, whole
from ..kernels.solvers import Solver, checked_solver

BACKENDS = ("auto", "simd", "xla")


class Options(TypedDict, total=False):
    """Keyword arguments of every swept diagnostic. docs/options.md explains them."""

    transient: float | None
    time: float | None
    rtol: float | None
    atol: float | None
    solver: Any
    max_steps: int | None
    dtype: Any
    positive: bool | Iterable[str] | None
    backend: str
    store: str | os.PathLike[str] | None
    overwrite: bool
    client: Any
    progress: bool | None


@dataclass(frozen=True)
class Numerics:
    """The options that shape a result. None leaves the choice to the diagnostic."""

    transient: float | None
    time: float | None
    rtol: float
    atol: float | None
    solver: Solver
    max_steps: int | None
    dtype: str


def numerics_from(options: Options, discrete: bool, usual_rtol: float) -> Numerics:
    for name in options:
        if name not in Options.__annotations__:
            raise ChaoslabError(unknown("option", name, Options.__annotations__))
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    dtype = _dtype(given.get("dtype", "float64"))
    tightest = 1e-15 if dtype == "float64" else 2e-7
    rtol = above_zero("rtol", given.get("rtol", usual_rtol if dtype == "float64" else 2e-6))
    if not tightest <= rtol < 1:
        raise ChaoslabError(f"rtol must be from {tightest:g} to below 1 in {dtype}, not {rtol:g}.")
    return Numerics(
        transient=duration("transient", given["transient"], discrete, True) if "transient" in given else None,
        time=duration("time", given["time"], discrete) if "time" in given else None,
        rtol=rtol,
        atol=above_zero("atol", given["atol"] or np.finfo(dtype).tiny / rtol) if "atol" in given else None,
        solver=checked_solver(given["solver"]) if "solver" in given else "Dopri8" if rtol < 5e-10 else "Tsit5",
        max_steps=whole("max_steps", given["max_steps"], most=2**60) if "max_steps" in given else None,
        dtype=dtype,
    )


def duration(name: str, value: Any, discrete: bool, may_be_zero: bool = False) -> float:
    if discrete:
        return float(whole(f"For a map, {name} counts iterations, and", value, least=0 if may_be_zero else 1))
    return 0.0 if may_be_zero and finite(name, value) == 0 else above_zero(name, value)


def _dtype(value: Any) -> str:
    try:
        name = np.dtype(value).name
    except TypeError:
        name = repr(value)
    if name not in ("float32", "float64"):
        raise ChaoslabError(f"dtype must be 'float64' or 'float32', not {name}.")
    return name


def backend_from(options: Options) -> str:
    backend = options.get("backend") or "auto"
    if backend not in BACKENDS:
        raise ChaoslabError(unknown("backend", backend, BACKENDS))
    return backend


def shows_progress(options: Options, cells: int) -> bool:
    wanted = options.get("progress")
    if wanted is None:
        return cells > 1 and (getattr(sys.stderr, "isatty", bool)() or "ipykernel" in sys.modules)
    return bool(wanted)
