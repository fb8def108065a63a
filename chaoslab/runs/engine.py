"""Running kernels for one system and one set of options, on whichever backend applies."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..backends.machine import Program, Stop, Tree, Unsupported, take
from ..backends.programs import MOST_INSTRUCTIONS, WORTHWHILE_INSTRUCTIONS, program_for
from ..backends.threads import in_background
from ..errors import ChaoslabError
from ..kernels import solvers
from ..kernels.orbit import Orbit, Setting, first_orbit, is_dead
from ..kernels.probe import Probe
from ..kernels.stepper import Kernel, Stepper
from ..labels import Status
from ..systems.analysis import Dynamics
from .options import Numerics

STEP_LIMIT = 10**8  # when a time is given and max_steps is not
_STIFF_RATIO = 1e4


class Cells(NamedTuple):
    """A batch of orbits, and what stays fixed for each."""

    orbit: Orbit
    setting: Setting


class Chosen(Exception):
    """Carries the backend that a dry run picked for its first kernel, and why."""


@dataclass(frozen=True)
class Engine:
    dynamics: Dynamics
    numerics: Numerics
    backend: str
    stop: Stop
    dry: bool = False

    @property
    def stepper(self) -> Stepper:
        return Stepper(self.dynamics, "Tsit5" if self.dynamics.discrete else self.numerics.solver, "")

    def but(self, **numerics: Any) -> "Engine":
        return replace(self, numerics=replace(self.numerics, **numerics))

    def interruptibly(self, function: Callable[..., Any], *args: Any) -> Any:
        """Call a function that runs kernels, leaving this thread free to hear Ctrl-C."""
        try:
            return in_background(function, *args).result()
        except KeyboardInterrupt:
            self.stop.set()
            raise

    def cells(self, rows: np.ndarray) -> Cells:
        """New orbits, from rows that hold the parameters and then the start."""
        numerics, count = self.numerics, len(rows)
        params, start = np.split(rows, [self.dynamics.parameter_count], axis=1)
        reach, ceiling = (1e30, 1e150) if numerics.dtype == "float64" else (1e12, 1e30)
        setting = Setting(
            params=params.astype(numerics.dtype),
            rtol=np.full(count, numerics.rtol, numerics.dtype),
            atol=np.full(count, numerics.atol or -1, numerics.dtype),
            escape=np.minimum(reach * np.abs(start).max(1, initial=1), ceiling).astype(numerics.dtype),
            step_limit=np.full(count, numerics.max_steps or STEP_LIMIT),
        )
        return Cells(first_orbit(start, self.dynamics.populations, numerics.dtype), setting)

    def run(self, kernel: Kernel, state: Tree, given: Tree, slots: int = 0) -> tuple[Tree, Tree]:
        """Step each cell until it stops. Returns the final states and the logs."""
        program, backend, reason = self._program(kernel, state, given)
        if self.dry:
            raise Chosen(backend, reason)
        return program(state, given, slots, self.stop)

    def _program(self, kernel: Kernel, state: Tree, given: Tree) -> tuple[Program, str, str]:
        def compiled(backend: str, limit: int = MOST_INSTRUCTIONS) -> Program:
            machine = replace(kernel, stepper=replace(kernel.stepper, backend=backend))
            return program_for(machine, backend, state, given, isinstance(kernel.stepper.solver, str), limit)

        reason = ""
        if self.backend != "xla":
            try:
                if not solvers.is_explicit(kernel.stepper.solver):
                    name = type(kernel.stepper.solver).__name__
                    raise Unsupported(f"it takes explicit Runge-Kutta solvers, and {name} is not one")
                limit = WORTHWHILE_INSTRUCTIONS if self.backend == "auto" else MOST_INSTRUCTIONS
                return compiled("simd", limit), "simd", ""
            except Unsupported as error:
                reason = f"The simd backend cannot run this: {error}."
            if self.backend == "simd":
                raise ChaoslabError(f"{reason} Use backend='xla' or 'auto'.")
        return compiled("xla"), "xla", reason

    def probe(self, cells: Cells) -> dict[str, np.ndarray]:
        _, log = self.run(Probe(self.stepper), *cells, slots=1)
        return {name: values[:, 0] for name, values in log.items()}

    def status(self, cells: Cells, finished: np.ndarray, otherwise: Status = Status.MAX_STEPS) -> np.ndarray:
        """Why each run ended. Out of steps, it is stiff if its fastest rate dwarfs that of its motion."""
        status = np.where(finished | (cells.orbit.fault != 0), cells.orbit.fault, otherwise)
        short = np.flatnonzero(status == otherwise)
        if len(short) and not self.dynamics.discrete and solvers.is_explicit(self.numerics.solver):
            stuck = take(cells, short)
            seen = self.probe(stuck)
            pace = (np.abs(seen["value"]) / stuck.orbit.peak).max(1)
            stiff = seen["fastest"] > _STIFF_RATIO * pace
            # No solver helps if that rate is the rebound of a population that fell through the floor.
            rebound = np.where(is_dead(stuck.orbit.u, self.dynamics.populations), seen["value"] / stuck.orbit.u, 0)
            status[short[stiff]] = np.where(2 * rebound.max(1) > seen["fastest"], Status.UNDERFLOW, Status.STIFF)[stiff]
        return status
