"""Kara and Can, Int. J. Comp. Sci. 1 (2006) 85: two equilibria, their stability, and thirteen figures."""

from functools import partial
from typing import Any

import numpy as np

from .tools.claims import Claims, Finding, close, draws
from .tools.findings import amplitude, ends, has_stability, rests_at, spacing
from .tools.instruments import Instrument
from .tools.study import Study, orbit_panel

MODEL = "kara-can"
RANGES = {"c1": (0.2, 3), "c2": (0.2, 12), "d1": (0.1, 2), "d2": (0.1, 2), "m1": (0.5, 12), "m2": (0.1, 4)}
WEAK = {"c1": 1, "c2": 0.1, "d1": 0.2, "d2": 0.2, "m1": 2.1, "m2": 0.1}


def e0(p: Any) -> list[float]:
    x = 1 - p.c1 + p.c1 * p.d1 / p.m1
    return [x, (p.m1 - p.d1) * x / p.d1, 0]


def e1(p: Any) -> list[float]:
    b = p.m1 / (p.d1 + p.c2 * (1 - p.d2 / p.m2))
    x = 1 - p.c1 * (1 - 1 / b)
    return [x, (b - 1) * x, (b - 1) * x * (p.m2 / p.d2 - 1)]


def has_e0(p: Any) -> bool:
    return p.m1 > p.d1 and e0(p)[0] > 0


def has_e1(p: Any) -> bool:
    return p.m2 > p.d2 and min(e1(p)) > 0


def trace_and_product(p: Any) -> tuple[float, float]:
    """The papers' L, and L² - M."""
    return p.d1**2 * (p.m1 - p.c1) - p.m1**2 * (1 - p.c1 + p.d1), 4 * p.m1**3 * p.d1 * (p.m1 - p.d1) * e0(p)[0]


def shared_theory(claims: Claims) -> None:
    """Both papers print these results."""

    def eigenvalues(lab: Instrument, p: Any) -> Finding:
        trace, product = trace_and_product(p)
        pair = (trace + np.array([1, -1]) * np.emath.sqrt(trace**2 - product)) / (2 * p.m1**2)
        return close(lab.nearest(MODEL, p, e0(p)).eigenvalues, [*pair, p.m2 - p.d2], ordered=False)

    def product(lab: Instrument, p: Any, divided: bool = False) -> Finding:
        found = lab.nearest(MODEL, p, e0(p)).eigenvalues.prod() / (p.m2 - p.d2)
        return close(found, trace_and_product(p)[1] / (4 * p.m1**4 if divided else 1))

    def e0_stability(lab: Instrument, p: Any) -> Finding:
        return has_stability(
            lab, MODEL, p, e0(p), "stable" if trace_and_product(p)[0] < 0 < p.d2 - p.m2 else "unstable"
        )

    def one_stable(lab: Instrument, p: Any) -> Finding:
        count = sum(point.stability == "stable" for point in lab.equilibria(MODEL, p))
        return count < 2, f"{count} are stable"

    def jacobian(lab: Instrument, p: Any, mended: bool = False) -> Finding:
        x, y, z = e1(p)
        low, high = 1 / (x + y) ** 2, 1 / (y + z) ** 2
        rows = [
            [x * (p.c1 * y * low - 1), -p.c1 * x**2 * low, 0],
            [p.m1 * (y if mended else x) ** 2 * low, y * (p.c2 * z * high - p.m1 * x * low), -p.c2 * y**2 * high],
            [0, p.m2 * z**2 * high, (-1 if mended else 1) * p.m2 * y * z * high],
        ]
        return close(lab.nearest(MODEL, p, e1(p)).eigenvalues, np.linalg.eigvals(rows), ordered=False)

    def sufficient(p: Any) -> bool:
        x, y, z = e1(p) if has_e1(p) else [np.nan] * 3
        return p.c1 * y < (x + y) ** 2 and p.c2 * z / (y + z) ** 2 < p.m1 * x / (x + y) ** 2

    with_e0, with_e1 = partial(draws, RANGES, has_e0), partial(draws, RANGES, has_e1)
    claims.theorem("E0: formula", "(x, y, 0), where it is positive", with_e0(), rests_at(MODEL, e0))
    claims.theorem("E0: eigenvalues", "(L ± sqrt(M))/(2 m1²) and m2 - d2", with_e0(), eigenvalues)
    mended = "when divided by 4 m1^4", partial(product, divided=True)
    claims.theorem("E0: product of the pair", "L² - M, written out", with_e0(), product, mended)
    claims.theorem("E0: stability", "stable only when L < 0 and m2 < d2", with_e0(), e0_stability)
    claims.theorem("E0 and E1", "never both stable", with_e0(), one_stable)
    mended = "with y² in a21 and a minus before a33", partial(jacobian, mended=True)
    claims.theorem("E1: Jacobian, by its eigenvalues", "entries a11 to a33", with_e1(), jacobian, mended)
    claims.theorem(
        "E1: stability", "stable if a11 < 0 and a22 < 0", draws(RANGES, sufficient),
        lambda lab, p: has_stability(lab, MODEL, p, e1(p), "stable"),
    )  # fmt: skip


def numbers(claims: Claims) -> None:
    claims.equilibrium("Set I, E0", MODEL, WEAK, "(0.095, 0.905, 0)", "(0.095±0.091i, -0.100)")
    claims.equilibrium("Set I, E1", MODEL, WEAK, "(0.048, 0.952, -0.476)", "(-0.136, 0.110, -0.054)")
    for m2, on_face, state, inside in [
        (2.005, "(1.005, -0.797, -0.113)", "(0.6514, 0.3486, 0.3504)", "(-0.0003±1.2896i, -0.4458)"),
        (1.5, "(-0.797, 0.500, -0.113)", "(0.467, 0.533, 0.267)", "(-0.1637±1.190i, 0.110, -0.2682)"),
        (2.008, "(1.0080, -0.7971, -0.1129)", "(0.6522, 0.3478, 0.3506)", "(0.0005±1.2893i, -0.4467)"),
        (2.3, "(1.3000, -0.7971, -0.1129)", "(0.7217, 0.2783, 0.3617)", "(0.0696±1.2409i, 0.110, -0.5304)"),
    ]:
        claims.equilibrium(f"m2={m2}, E0", MODEL, {"m2": m2}, "(0.1, 0.9, 0)", on_face)
        claims.equilibrium(f"m2={m2}, E1", MODEL, {"m2": m2}, state, inside)


def orbits(study: Study, claims: Claims) -> None:
    point, cycle, centre, outer = (0.7, 0.4, 0.42), (0.7, 0.4, 0.45), (0.6522, 0.3478, 0.3506), (0.7, 1.4, 0.4)
    without_z, below, above, far_below = (None, None, 0), {"m2": 2.005}, {"m2": 2.008}, {"m2": 1.5}
    experiments: list[Any] = [  # parameters, start, what is drawn, transient, time, and the claim with its limit
        (WEAK, (1, 2, 1), "y z", 0, 100, "tends to E0", (0.095, 0.905, 0)),
        (below, point, "x y", 0, 600, "", None),
        (below, point, "x", 0, 20_000, "shrinks to a point", (0.6514, 0.3486, 0.3504)),
        (below, cycle, "x y", 0, 600, "", None),
        (below, cycle, "x y", 3000, 20, "tends to a limit cycle", "periodic"),
        (far_below, (0.467, 0.533, 0.267), "x y", 0, 60, "stays at E1", (0.467, 0.533, 0.267)),
        (far_below, (1, 2.5, 2), "y z", 0, 30, "differs in kind from Fig. 6", without_z),
        (above, centre, "x y", 0, 300, "", None),
        (above, centre, "x", 0, 6000, "", None),
        (above, outer, "x y", 0, 200, "", None),
        (above, outer, "x y", 3000, 20, "tends to a limit cycle", "periodic"),
        (above, (2, 2, 2), "y z", 0, 30, "the top predator disappears", without_z),
        ({"m2": 2.3}, (0.8, 0.1, 0.3), "y z", 0, 30, "the top predator disappears", without_z),
    ]
    with study.figure("kara-can-2006", 5, 3, 9.0) as panels:
        for number, (ax, (params, start, shown, transient, time, claim, limit)) in enumerate(
            zip(panels, experiments), 1
        ):
            title = f"Fig. {number}, m2 = {params['m2']}"
            orbit_panel(
                ax, title, MODEL, shown, params=params, start=start, transient=transient, time=time, samples=60_000
            )
            if claim:
                claims.statement(f"{title}, from {start}", claim, ends(MODEL, params, start, limit))
    claims.numbers("Fig. 5: period", "8.23", lambda lab: lab.fate(MODEL, below, cycle).period)
    claims.statement("Fig. 8", "an enlarging spiral", amplitude(MODEL, above, centre, 0.652191, 6000, "grows"))
    claims.numbers("Fig. 9: period", "4.87", spacing(MODEL, above, centre))
    claims.numbers("Fig. 11: period", "8.43", lambda lab: lab.fate(MODEL, above, outer).period)


def run(study: Study) -> None:
    claims = study.claims("Kara and Can 2006")
    shared_theory(claims)
    claims.theorem("E1: formula", "equation 8, where it is positive", draws(RANGES, has_e1), rests_at(MODEL, e1))
    numbers(claims)
    orbits(study, claims)
    claims.untestable("Conclusion", "long-term predictions are impossible", "it names no parameters and no start")
