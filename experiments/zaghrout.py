"""Zaghrout, Joharji and Al-Tuwairqi: theorems without numbers, so every value here is ours."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import chaoslab as cl

from .tools.claims import Case, Finding, draws, show
from .tools.findings import ends
from .tools.instruments import Instrument
from .tools.study import Study, orbit_panel

MODEL = "zaghrout"
RATES = {"a1": (0.5, 2), "a2": (0.5, 2), "c1": (0.1, 3), "c2": (0.1, 3), "d1": (0.1, 1), "d2": (0.1, 1)}
RATES |= {"e1": (0.2, 3), "e2": (0.2, 3)}
WITH_START = RATES | dict.fromkeys("xyz", (0.05, 1))


def split(case: Case) -> tuple[dict[str, float], list[float]]:
    return {name: case[name] for name in RATES}, [case[name] for name in "xyz"]


def tends_to(*limit: float | None) -> Any:
    return lambda lab, case: ends(MODEL, *split(case), limit)(lab)


def both_can_grow(p: Any) -> bool:
    return p.e1 * p.c1 > p.d1 and p.e2 * p.c2 > p.d2


def ratio(p: Any) -> float:
    """(y + z) / x at an interior equilibrium."""
    return p.e1 * p.c1 / p.d1 - p.a1


def lemma_2_2(p: Any) -> bool:
    return p.e2 * p.c2 > p.a2 * p.d2 and 0 < ratio(p) < p.d1 / p.e1 + p.d2 / p.e2


def interior_equilibria() -> Iterator[Case]:
    """Values at which both predators break even together, each with one of its equilibria as the start."""
    for p in draws(RATES, lambda p: ratio(p) > 0):
        p["e2"] = p.d2 * (ratio(p) + p.a2) / p.c2
        if (x := 1 - ratio(p) * (p.d1 / p.e1 + p.d2 / p.e2) / 2) > 0.05:
            yield Case(p, x=x, y=ratio(p) * x / 2, z=ratio(p) * x / 2)


def theorem_3_1(p: Any) -> bool:
    first, second = p.d1**2 * p.y / (p.e1**2 * p.c1 * p.x), p.d2**2 * p.z / (p.e2**2 * p.c2 * p.x)
    m11, m12, m13 = p.a1 * first + p.a2 * second - p.x, first + second - p.d1 / p.e1, first + second - p.d2 / p.e2
    return m11 < 0 and m12 < m13 < 0


def run(study: Study) -> None:
    def corners(lab: Instrument, p: Any) -> Finding:
        rates = [cl.load(MODEL).function(0, np.array([x, 1e-12, 1e-12]), p) for x in (1e-12, 1)]
        return np.abs(rates).max() < 1e-10, f"the rates there are {show(np.ravel(rates))}"

    def exists(lab: Instrument, p: Any) -> Finding:
        found = lab.interior(MODEL, {name: p[name] for name in RATES})
        conditions = "hold" if lemma_2_2(p) else "fail"
        return bool(found) == lemma_2_2(p), f"the conditions {conditions}, and {'some' if found else 'none'} exist"

    def bounded(lab: Instrument, p: Any) -> Finding:
        params, start = split(p)
        orbit = cl.trajectory(MODEL, params=params, start=start, transient=200, time=200).state.values
        largest = (orbit @ [1, 1 / p.e1, 1 / p.e2]).max()
        return orbit.min() >= 0 and largest <= 1 + 1 / min(p.d1, p.d2), f"x + y/e1 + z/e2 reaches {largest:.4g}"

    def returns(lab: Instrument, p: Any) -> Finding:
        params, start = split(p)
        fate = lab.fate(MODEL, params, [p.x, 1.01 * p.y, p.z])
        return np.allclose(fate.state, start, rtol=1e-4), f"with y raised by 1%, the orbit ends at another {fate}"

    def crowded(p: Any) -> bool:
        return both_can_grow(p) and p.c1 / (1 + p.x / p.y) + p.c2 / (1 + p.z / p.y) > 1

    claims = study.claims("Zaghrout et al.")
    claims.theorem("Section 2", "(0, 0, 0) and (1, 0, 0) are equilibria, as limits", draws(RATES), corners)
    published = "the limit is (0, 0, 0) if c1/(1+δ1) + c2/(1+δ2) > 1"
    claims.theorem("Theorem 2.1, first part", published, draws(WITH_START, crowded), tends_to(0, 0, 0))
    mild = draws(WITH_START, lambda p: both_can_grow(p) and p.c1 + p.c2 < 1)
    claims.theorem("Theorem 2.1, second part", "the limit is (1, 0, 0) if c1 + c2 < 1", mild, tends_to(1, 0, 0))
    claims.theorem("Lemma 2.2, if", "an interior equilibrium exists under (2.5)", draws(RATES, lemma_2_2), exists)
    claims.theorem("Lemma 2.2, only if", "it exists only under (2.5)", interior_equilibria(), exists)
    claims.theorem("Lemma 2.3", "solutions are positive and bounded", draws(WITH_START), bounded)
    starving = draws(WITH_START, lambda p: p.e1 * p.c1 <= p.a1 * p.d1 and p.e2 * p.c2 <= p.a2 * p.d2)
    claims.theorem("Lemma 2.4", "y and z die if e c ≤ a d for each", starving, tends_to(None, 0, 0))
    published = "E* is asymptotically stable if m11 < 0 and m12 < m13 < 0"
    claims.theorem("Theorem 3.1", published, filter(theorem_3_1, interior_equilibria()), returns)

    with study.figure("zaghrout", 2, 2, 5.0) as panels:
        for ax, title, values, start, time in [
            (panels[0], "Theorem 2.1: all die", (2, 2, 0.5, 0.5), (0.1, 0.5, 0.4), 20),
            (panels[1], "Lemma 2.4: the predators die", (0.4, 0.3, 0.5, 0.5), (0.5, 0.3, 0.2), 50),
            (panels[2], "Against Theorem 2.1: y persists, though c1 + c2 < 1", (0.4, 0.3, 2, 2), (0.5, 0.3, 0.2), 150),
        ]:
            params = dict(zip(("c1", "c2", "e1", "e2"), values))
            orbit_panel(ax, title, MODEL, "x y z", params=params, start=start, time=time)
        starts = {"y": [0.05, 0.1, 0.2, 0.4], "z": [0.1, 0.3]}
        orbit_panel(panels[3], "Against Theorem 3.1: a curve of equilibria", MODEL, "y z", start=starts, time=100)
        limits = cl.lyapunov(MODEL, start=starts).final_state.values.reshape(-1, 3)
        panels[3].plot(limits[:, 1], limits[:, 2], "ko", fillstyle="none", markersize=4, label="limit of each orbit")
        panels[3].legend()
