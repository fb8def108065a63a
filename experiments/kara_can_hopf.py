"""Kara and Can, Hopf point analysis for ratio-dependent food chain models: two Hopf points and ten figures."""

from typing import Any

import numpy as np

import chaoslab as cl

from .kara_can_2006 import MODEL, RANGES, e0, has_e0, has_e1, shared_theory
from .tools.claims import Case, Claims, Finding, draws, show
from .tools.findings import amplitude, ends, has_stability, rests_at, spacing
from .tools.instruments import Instrument
from .tools.study import Study, orbit_panel

FACE = {"c2": 11, "d1": 1, "d2": 2.1, "m1": 1.1, "m2": 2}
C1, M2 = 6.2857142857143, 2.0061353417583831


def without_top_predator(t: Any, u: Any, p: Any) -> Any:
    x, y = u
    return [x * (1 - x - p["c1"] * y / (x + y)), y * (p["m1"] * x / (x + y) - p["d1"])]


PAIR = cl.Flow(without_top_predator, {"x": 0.429, "y": 0.043}, {"c1": C1, "d1": 1, "m1": 1.1})


def theory(claims: Claims) -> None:
    def e1(p: Any) -> list[float]:
        b = (p.c2 * (p.m2 - p.d2) + p.m2 * (p.d1 - p.m1)) / (p.m1 * p.m2)
        y = -b / (1 + b) * (1 + p.c1 * b)
        return [1 + p.c1 * b, y, (p.m2 / p.d2 - 1) * y]

    def critical(p: Any) -> Case:
        return Case(p, c1=(p.d1 * p.m1 * (p.m1 - p.d1) + p.m1**2) / (p.m1**2 - p.d1**2))

    def crosses(lab: Instrument, p: Any) -> Finding:
        system = MODEL if "m2" in p else PAIR
        sides = [Case(p, c1=p.c1 * factor) for factor in (1 - 1e-5, 1 + 1e-5)]
        before, after = (lab.nearest(system, q, e0(q)[: 2 + ("m2" in p)]) for q in sides)
        hopf = (before.stability, after.stability) == ("stable", "unstable") and after.eigenvalues[0].imag != 0
        return hopf, f"eigenvalues {show(before.eigenvalues, 4)}, then {show(after.eigenvalues, 4)}"

    def at_c10(ranges: Any) -> Any:
        cases = map(critical, draws(ranges, lambda p: p.m1 > p.d1 and p.get("m2", 0) < p.get("d2", 1)))
        return filter(has_e0, cases)

    plane = {name: RANGES[name] for name in PAIR.params}
    shared_theory(claims)
    claims.theorem("E1: formula", "equation 5, where it is positive", draws(RANGES, has_e1), rests_at(MODEL, e1))
    claims.theorem("Equation 20, for m2 < d2", "E0 loses stability at a Hopf point c10", at_c10(RANGES), crosses)
    claims.theorem("Equation 29", "C1 is an equilibrium", draws(plane, has_e0), rests_at(PAIR, lambda p: e0(p)[:2]))
    claims.theorem("Equation 38", "C1 loses stability at a Hopf point c10", at_c10(plane), crosses)
    claims.theorem(
        "C0", "always a saddle", draws(plane), lambda lab, p: has_stability(lab, PAIR, p, [1, 0], "unstable")
    )


def numbers(claims: Claims) -> None:
    on_face = cl.branch(MODEL, "c1", (5, 7), params=FACE, start=(0.43, 0.043, 0))
    inside = cl.branch(MODEL, "m2", (1.1, 3))
    for claim, published, found in (
        ("c10", "6.28571", on_face),
        ("The only Hopf point of E1", "2.0061353417583831", inside),
    ):
        hopf = found.event_value.values[found.event_kind == "hopf"]
        claims.numbers(claim, published, lambda lab, hopf=hopf: hopf.squeeze())  # type: ignore[misc]
    for c1, state, eigenvalues, plane_state, plane_eigenvalues in [
        (C1, "(0.428571, 0.0428571, 0)", "(0±0.197385i, -1)", "(0.428571, 0.0428571)", "(0±0.197385i)"),
        (5, "(0.545455, 0.0545455, 0)", "(-0.11157±0.192714i, -1)", "(0.545, 0.0545)", "(-0.11157±0.192714i)"),
        (6.5, "(0.409091, 0.0409091, 0)", "(0.18595±0.191949i, -1)", "(0.41, 0.041)", "(0.018595±0.191949i)"),
    ]:
        claims.equilibrium(f"c1={c1}, E0", MODEL, {**FACE, "c1": c1}, state, eigenvalues)
        claims.equilibrium(f"c1={c1}, C1", PAIR, {"c1": c1}, plane_state, plane_eigenvalues)
    claims.equilibrium("C0", PAIR, {}, "(1, 0)", "(-1.0, 0.1)")
    for m2, state, eigenvalues in [
        (M2, "(0.651682, 0.348318, 0.350455)", "(0±1.2895i, -0.44617)"),
        (1.5, "(0.466667, 0.533333, 0.266667)", "(-0.163679±1.19028i, -0.268198)"),
        (2.3, "(0.721739, 0.278261, 0.361739)", "(0.0695709±1.24092i, -0.530371)"),
        (2.007, "(0.651918, 0.348082, 0.350518)", "(0.00022607±1.28942i, -0.446435)"),
    ]:
        claims.equilibrium(f"m2={m2}, E1", MODEL, {"m2": m2}, state, eigenvalues)


def orbits(study: Study, claims: Claims) -> None:
    figures: list[Any] = [  # system, parameters, start, time
        (MODEL, {**FACE, "c1": C1}, (0.436, 0.044, 1e-8), 300),
        (MODEL, {**FACE, "c1": 5}, (0.545, 0.054, 1e-5), 100),
        (MODEL, {**FACE, "c1": 6.5}, (0.405, 0.0405, 1e-7), 200),
        (MODEL, {"m2": M2}, (0.651682, 0.348318, 0.350455), 100),
        (MODEL, {"m2": 1.5}, (0.4, 0.5, 0.3), 60),
        (MODEL, {"m2": 2.3}, (0.722, 0.278, 0.362), 60),
        (MODEL, {"m2": 2.007}, (0.7, 0.35, 0.5), 450),
        (PAIR, {"c1": C1}, (0.429, 0.043), 300),
        (PAIR, {"c1": 5}, (0.545, 0.0545), 100),
        (PAIR, {"c1": 6.5}, (0.41, 0.041), 200),
    ]
    with study.figure("kara-can-hopf", 4, 3, 7.6) as panels:
        for number, (ax, (system, params, start, time)) in enumerate(zip(panels, figures), 1):
            name, value = list(params.items())[-1]
            title = f"Fig. {number}, {name} = {value:.5g}"
            orbit_panel(ax, title, system, "x y", params=params, start=start, time=time, rtol=1e-11)
    case: dict[int, tuple[Any, Any, Any]] = dict(enumerate((figure[:3] for figure in figures), 1))
    for number, published in ((1, "31.94"), (4, "4.87"), (8, "31.83")):
        claims.numbers(f"Fig. {number}: period", published, spacing(*case[number]))
    claims.numbers("Fig. 7: period", "8.37", lambda lab: lab.fate(*case[7]).period)
    for number, limit in ((2, (0.545, 0.0545, 0)), (5, (0.467, 0.533, 0.267)), (9, (0.545, 0.0545))):
        claims.statement(f"Fig. {number}", "a spiral into the equilibrium", ends(*case[number], limit))
    for number, centre in ((3, 0.409091), (6, 0.721739), (10, 0.409091)):
        test = amplitude(*case[number], centre, figures[number - 1][3] * 0.8, "grows")
        claims.statement(f"Fig. {number}, from {case[number][2]}", "an enlarging spiral", test)
    claims.statement("Fig. 7", "reaches a limit cycle", ends(*case[7], "periodic"))
    # At the Hopf points themselves, only the nonlinear terms decide. They need a start a little way off.
    closed = amplitude(PAIR, {}, (0.436, 0.044), 3 / 7, 5000, "stays")
    claims.statement("C1 at c10, from (0.436, 0.044)", "a centre, with periodic orbits round it", closed)
    start = np.add(case[4][2], [0.01, 0, 0]).tolist()
    small_cycle = amplitude(MODEL, {"m2": M2}, start, 0.651682, 5000, "shrinks")
    claims.statement("Fig. 4, from 0.01 further out", "a small limit cycle attracts the orbit", small_cycle)


def run(study: Study) -> None:
    claims = study.claims("Kara and Can, Hopf point analysis")
    theory(claims)
    numbers(claims)
    orbits(study, claims)
