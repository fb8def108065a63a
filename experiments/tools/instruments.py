"""The measurements that claims rest on, made with chaoslab or, as a check, with SciPy alone."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root

import chaoslab as cl

Values = Mapping[str, float]


class Point(NamedTuple):
    state: np.ndarray
    eigenvalues: np.ndarray

    @property
    def stability(self) -> str:
        top = self.eigenvalues.real.max()
        return "stable" if top < -1e-9 else "unstable" if top > 1e-9 else "neutral"


class Fate(NamedTuple):
    regime: str
    state: np.ndarray  # at the end, with extinct species at zero
    period: float = np.nan

    def __str__(self) -> str:
        if self.regime == "equilibrium":
            return f"equilibrium ({', '.join(f'{value:.5g}' for value in self.state)})"
        return f"periodic, period {self.period:.7g}" if np.isfinite(self.period) else self.regime


class Instrument:
    def equilibria(self, system: Any, params: Values, near: Sequence[float] | None = None) -> list[Point]:
        raise NotImplementedError

    def fate(self, system: Any, params: Values, start: Sequence[float]) -> Fate:
        raise NotImplementedError

    def peaks(self, system: Any, params: Values, start: Sequence[float], time: float) -> tuple[np.ndarray, np.ndarray]:
        """The times and heights of the first variable's maxima."""
        raise NotImplementedError

    def nearest(self, system: Any, params: Values, near: Sequence[float]) -> Point:
        nowhere = Point(*np.full((2, len(near)), np.nan))
        return min(self.equilibria(system, params, near), key=lambda p: abs(p.state - near).sum(), default=nowhere)

    def interior(self, system: Any, params: Values) -> list[Point]:
        return [point for point in self.equilibria(system, params) if (point.state > 0).all()]


@functools.cache  # several claims are about the same points
def _equilibria(system: Any, params: tuple[tuple[str, float], ...], near: tuple[float, ...]) -> list[Point]:
    within = {name: (0, 2 * value) for name, value in zip(cl.load(system).variables, near) if value < 0}
    found = cl.equilibria(system, params=dict(params), start=near or None, within=within)
    return list(map(Point, found.state.values, found.eigenvalues.values))


@dataclass
class Chaoslab(Instrument):
    """Equilibria have no tolerance: they are always solved to rounding."""

    rtol: float | None = None  # of the exponents
    fine_rtol: float = 1e-11  # of the maxima

    def equilibria(self, system: Any, params: Values, near: Sequence[float] | None = None) -> list[Point]:
        return _equilibria(system, tuple(params.items()), tuple(() if near is None else near))

    def fate(self, system: Any, params: Values, start: Sequence[float]) -> Fate:
        result = cl.lyapunov(system, params=params, start=start, rtol=self.rtol)
        regime, state = cl.Regime(int(result.regime)).name.lower(), np.where(result.extinct, 0, result.final_state)
        if regime == "periodic":
            period = cl.maxima(system, params=params, start=result.final_state, rtol=self.fine_rtol).period
            return Fate(regime, state, float(period))
        return Fate(regime, state)

    def peaks(self, system: Any, params: Values, start: Sequence[float], time: float) -> tuple[np.ndarray, np.ndarray]:
        found = cl.maxima(system, params=params, start=start, transient=0, time=time, rtol=self.fine_rtol)
        return found.peak_time.dropna("peak").values, found.maximum.dropna("peak").values


def _rates(system: Any, params: Values) -> Any:
    system = cl.load(system)
    return lambda u: np.array(system.function(0.0, u, {**system.params, **params}))


class SciPy(Instrument):
    """Roots by MINPACK, Jacobians by complex steps, and orbits by DOP853 on the logarithms of the populations."""

    def equilibria(self, system: Any, params: Values, near: Sequence[float] | None = None) -> list[Point]:
        rates, n = _rates(system, params), len(cl.load(system).variables)
        points: list[Point] = []
        for guess in 10 ** np.random.default_rng(0).uniform(-3, 1, (200, n)) if near is None else [np.array(near)]:
            search = root(lambda u, g: np.where(g == 0, u, rates(u) / u), guess, (guess,), "lm", tol=1e-14)
            u = np.where(guess == 0, 0, search.x)
            if abs(search.fun).max() < 1e-11 and abs(u[guess != 0]).min(initial=1) > 1e-6:
                jacobian = np.column_stack([rates(u + 1e-30j * unit).imag / 1e-30 for unit in np.eye(n)])
                points += [Point(u, np.linalg.eigvals(jacobian))] * all(abs(u - p.state).max() > 1e-8 for p in points)
        return points

    def _orbit(self, system: Any, params: Values, start: Sequence[float], time: float) -> Any:
        rates, present = _rates(system, params), np.array(start) > 0

        def growth(t: float, logs: np.ndarray) -> np.ndarray:
            u = np.exp(logs.clip(-300, 300))
            return present * rates(u) / u

        def peak(t: float, logs: np.ndarray) -> float:
            return growth(t, logs)[0]

        peak.direction = -1  # type: ignore[attr-defined]
        first = np.where(present, np.log(start), -300)
        return solve_ivp(growth, (0, time), first, "DOP853", rtol=1e-10, atol=1e-10, events=peak)

    def fate(self, system: Any, params: Values, start: Sequence[float]) -> Fate:
        for time in (2000, 10_000, 60_000):
            orbit = self._orbit(system, params, start, time)
            late, times = np.exp(orbit.y[:, orbit.t > 0.8 * orbit.t[-1]]), orbit.t_events[0]
            state = np.where(late.max(1) < 1e-9, 0, late[:, -1])
            if np.ptp(late, axis=1).max() < 1e-7:
                return Fate("equilibrium", state)
            peaks = np.exp(orbit.y_events[0])
            for lag in range(1, len(peaks) // 6):
                if abs(peaks[-3 * lag :] - peaks[-4 * lag : -lag]).max() < 1e-7 * peaks[-lag:].max():
                    return Fate("periodic", state, times[-1] - times[-1 - lag])
        # Without exponents, motion that neither rests nor repeats has to count for the claim of chaos.
        return Fate("chaotic", state)

    def peaks(self, system: Any, params: Values, start: Sequence[float], time: float) -> tuple[np.ndarray, np.ndarray]:
        orbit = self._orbit(system, params, start, time)
        return orbit.t_events[0], np.exp(orbit.y_events[0][:, 0])
