"""The jobs that every contender is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

import chaoslab as cl

CELLS = 1024
_CHECKED_CELLS = 16


@dataclass(frozen=True)
class Workload:
    system: Any
    scalar_form: Callable[[Sequence[Any], Any, Any], list[Any]]  # (u, p, module of functions), for heyoka
    swept: dict[str, np.ndarray]
    transient: float
    time: float
    interval: float  # between QRs, for the peers that count it in time: about as long as stays accurate
    peer_cells: int = 256  # enough to fill a peer's batches; times are for one cell
    exact_sum: float | None = None  # of the exponents, where no contender uses it to compute them
    horizon: float | None = None  # a time so short that a chaotic orbit can be compared with a finer run

    @property
    def cells(self) -> int:
        return len(next(iter(self.swept.values())))

    @property
    def start(self) -> np.ndarray:
        return np.array(list(self.system.start.values()))

    def first(self, cells: int) -> "Workload":
        return replace(self, swept={name: values[:cells] for name, values in self.swept.items()})

    def trial(self) -> "Workload":
        """The small job on which errors are measured."""
        few = self.first(_CHECKED_CELLS)
        return replace(few, transient=0, time=self.horizon) if self.horizon else few

    def rates(self, u: Any, values: Any) -> Any:
        return jnp.asarray(self.system.function(0.0, u, {**self.system.params, **dict(zip(self.swept, values))}))


def _drawn(low: float, high: float, rows: int = 1) -> np.ndarray:
    return np.random.default_rng(0).uniform(low, high, (rows, CELLS))


def _built_in(name: str, *rest: Any, **named: Any) -> Workload:
    system = cl.load(name)
    return Workload(system, lambda u, p, _: system.function(0.0, u, p), *rest, **named)


def _labyrinth(u: Any, p: Any, m: Any) -> list[Any]:
    """Thomas's cyclic system, with a tanh and a Gaussian added."""
    x, y, z = u
    return [
        m.sin(b) + 0.3 * m.tanh(c) + 0.2 * m.exp(-b * b) - p["b"] * a for a, b, c in ((x, y, z), (y, z, x), (z, x, y))
    ]


def _lorenz96(n: int, time: float, peer_cells: int) -> Workload:
    def ring(u: Any, p: Any, _: Any) -> list[Any]:
        return [(u[(i + 1) % n] - u[i - 2]) * u[i - 1] - u[i] + p["F"] for i in range(n)]

    system = cl.Flow(cl.load("lorenz96").function, {f"x{i}": 8 + np.sin(i) for i in range(n)}, {"F": 8})
    return Workload(system, ring, {"F": _drawn(7, 9)[0]}, time / 5, time, 0.5, peer_cells, exact_sum=-n)


def workloads() -> dict[str, Workload]:
    lorenz = _built_in("lorenz", {"rho": _drawn(26, 50)[0]}, 20, 100, 0.5, horizon=10)
    waves = cl.Flow(lambda t, u, p: _labyrinth(u, p, jnp), {"x": 0.1, "y": 0.5, "z": -0.7}, {"b": 0.18})
    return {
        "ali-ahmad": _built_in("ali-ahmad", dict(zip(("w2", "w8"), _drawn(0.01, 0.3, 2))), 1000, 4000, 10),
        "lorenz": lorenz,
        "sin-exp": Workload(waves, _labyrinth, {"b": _drawn(0.1, 0.2)[0]}, 200, 1000, 10, horizon=150),
        "henon": _built_in("henon", {"a": _drawn(1.1, 1.4)[0]}, 1000, 50_000, 5, CELLS, exact_sum=np.log(0.3)),
        "lorenz96-10": _lorenz96(10, 50, 64),
        "lorenz96-40": _lorenz96(40, 10, 16),
        "lone-orbit": replace(lorenz, swept={"rho": np.array([28.0])}, time=20_000),
    }
