"""The tests that several papers need. Each returns whether a claim holds, and what was measured."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .claims import Finding, close, show
from .instruments import Instrument, Values

Test = Callable[[Instrument], Finding]


def rests_at(system: Any, formula: Callable[[Any], Sequence[float]]) -> Callable[[Instrument, Any], Finding]:
    return lambda lab, p: close(lab.nearest(system, p, formula(p)).state, formula(p))


def has_stability(lab: Instrument, system: Any, params: Values, near: Sequence[float], word: str) -> Finding:
    point = lab.nearest(system, params, near)
    return point.stability == word, f"{point.stability}, eigenvalues {show(point.eigenvalues, 4)}"


def ends(system: Any, params: Values, start: Sequence[float], wanted: str | Sequence[float | None]) -> Test:
    """`wanted` is a regime, or a limit in which None stands for any value."""

    def test(lab: Instrument) -> Finding:
        fate = lab.fate(system, params, start)
        if isinstance(wanted, str):
            return fate.regime == wanted, str(fate)
        reached = all(
            goal is None or abs(value - goal) < 1e-3 * bool(goal) + 1e-12 for value, goal in zip(fate.state, wanted)
        )
        return reached and (None in wanted or fate.regime == "equilibrium"), str(fate)

    return test


def amplitude(system: Any, params: Values, start: Sequence[float], centre: float, time: float, wanted: str) -> Test:
    """Whether the first variable's swing above `centre` "grows", "shrinks" or "stays"."""

    def test(lab: Instrument) -> Finding:
        times, heights = lab.peaks(system, params, start, time)
        first, last = heights[[len(heights) // 4, -1]] - centre
        trend = "stays" if abs(last / first - 1) < 1e-3 else "grows" if last > first else "shrinks"
        span = f"from time {times[len(times) // 4]:.0f} to {times[-1]:.0f}"
        return trend == wanted, f"the amplitude {trend}: {first:.3g} to {last:.3g}, {span}"

    return test


def spacing(system: Any, params: Values, start: Sequence[float]) -> Callable[[Instrument], float]:
    """The time between early maxima, for oscillations that have not settled."""
    return lambda lab: float(np.median(np.diff(lab.peaks(system, params, start, 300)[0])))
