"""Ali and Ahmad, J. Math. Comput. Sci. 3 (2013) 1131: three subsystems, three tables and eight cases."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import chaoslab as cl

from .tools.claims import Case, Claims, Finding, close, draws, show
from .tools.findings import ends, has_stability, rests_at
from .tools.instruments import Instrument
from .tools.study import Study, orbit_panel

CASES = [
    (0.02, 0.1, "chaotic"), (0.02, 0.12, "chaotic"), (0.02, 0.2, "periodic"), (0.02, 0.25, "periodic"),
    (0.2, 0.05, "chaotic"), (0.2, 0.08, "chaotic"), (0.2, 0.12, "chaotic"), (0.2, 0.8, "periodic"),
]  # fmt: skip


def equation_9(t: Any, u: Any, p: Any) -> Any:
    u1, v1 = u
    prey = 1 - u1 - v1 * u1 / (p["w1"] + u1)
    return [u1 * prey, v1 * (p["w3"] - p["w4"] * v1 - prey)]


def equation_13(t: Any, u: Any, p: Any) -> Any:
    u2, v2 = u
    prey = p["w3"] * (1 - u2 / p["H"]) - v2 * u2 / (p["w5"] + u2)
    return [u2 * prey, v2 * (p["w6"] - p["w7"] * v2 - u2 * v2 / p["H1"] - prey)]


def equation_17(t: Any, u: Any, p: Any) -> Any:
    u3, v3 = u
    top, u1 = p["w6"] - u3 / p["H2"] - p["w8"] / v3, u3 * v3
    return [u3 * top, v3 * (1 - u1 - p["H3"] / (p["w1"] + u1) - u3 / (p["w2"] + u1) - top)]


FIRST = cl.Flow(equation_9, {"u1": 0.15, "v1": 2}, {"w1": 0.2, "w3": 0.1, "w4": 0.05})
SECOND = cl.Flow(equation_13, {"u2": 0.1, "v2": 0.2}, dict(w3=0.1, w5=0.0344531, w6=0.01, w7=0.04, H=0.296662, H1=1))
THIRD = cl.Flow(equation_17, {"u3": 0.04, "v3": 15}, dict(w1=0.2, w2=0.1, w6=0.01, w8=0.03, H2=6.33, H3=0.19))


def around(system: Any, hypothesis: Any = bool, factor: float = 4) -> Any:
    return draws({name: (value / factor, value * factor) for name, value in system.params.items()}, hypothesis)


def first_subsystem(claims: Claims) -> None:
    def r1(p: Any) -> float:
        return np.sqrt((p.w3 / p.w4 + p.w1 - 1) ** 2 + 4 * p.w1)

    def e31(p: Any) -> list[float]:
        return [(1 - p.w1 - p.w3 / p.w4 + r1(p)) / 2, p.w3 / p.w4]

    def condition(p: Any) -> bool:
        return p.w3 > 2 * (p.w3 / p.w4 - r1(p)) / (1 + p.w3 / p.w4 + p.w1 + r1(p))

    claims.theorem("Equation 9: E01", "(0, 0)", around(FIRST), rests_at(FIRST, lambda p: [0, 0]))
    claims.theorem("Equation 9: E11", "(1, 0)", around(FIRST), rests_at(FIRST, lambda p: [1, 0]))
    e21 = rests_at(FIRST, lambda p: [0, (p.w3 - 1) / p.w4])
    claims.theorem("Equation 9: E21", "(0, (w3-1)/w4) if w3 > 1", around(FIRST, lambda p: p.w3 > 1, 30), e21)
    claims.theorem(
        "Equation 10: E31", "always exists, and is unique", around(FIRST),
        lambda lab, p: close(np.ravel([point.state for point in lab.interior(FIRST, p)]), e31(p)),
    )  # fmt: skip
    claims.theorem(
        "Equation 11", "E31 is stable if and only if it holds", around(FIRST),
        lambda lab, p: has_stability(lab, FIRST, p, e31(p), "stable" if condition(p) else "unstable"),
    )  # fmt: skip
    claims.theorem(
        "Equation 12", "there is a limit cycle if it holds", around(FIRST, lambda p: not condition(p), 2),
        lambda lab, p: ends(FIRST, p, np.multiply(e31(p), [1.1, 1]).tolist(), "periodic")(lab),
    )  # fmt: skip
    claims.numbers("Table 1.2: H", "0.296662", lambda lab: 2 * lab.interior(FIRST, {})[0].state[0])


def second_subsystem(claims: Claims) -> None:
    def cubic(p: Any, sign: int = 1) -> list[float]:
        linear = p.H * p.H1 * (p.w6 / p.w3 + sign * p.w7) + p.w5 * p.w7 * p.H1 - p.w5 * p.H
        return [1, p.w5 + p.w7 * p.H1 - p.H, linear, -p.w7 * p.w5 * p.H * p.H1]

    def solves_cubic(lab: Instrument, p: Any, sign: int = 1) -> Finding:
        u2, roots = lab.interior(SECOND, p)[0].state[0], np.roots(cubic(p, sign))
        return close(u2, roots[abs(roots - u2).argmin()])

    def ratio(lab: Instrument, p: Any) -> Finding:
        u2, v2 = lab.interior(SECOND, p)[0].state
        return close(v2, (p.w5 + u2) * p.w3 / u2 * (1 - u2 / p.H))

    def discriminant(lab: Instrument, p: Any, divisor: int = 1) -> Finding:
        _, a, b, c = cubic(p)
        value, roots = (2 * a**3 / 27 - a * b / divisor + c) ** 2 / 4 + (b - a**2 / 3) ** 3 / 27, np.roots(cubic(p))
        return (value < 0) == np.isreal(roots).all(), f"D = {value:.3g}, and the roots are {show(roots, 4)}"

    claims.theorem("Equation 13: E02", "(0, 0)", around(SECOND), rests_at(SECOND, lambda p: [0, 0]))
    claims.theorem("Equation 13: E12", "(H, 0)", around(SECOND), rests_at(SECOND, lambda p: [p.H, 0]))
    claims.theorem(
        "Equation 13: E22", "(0, (w3-w6)/w7) if w3 > w6", around(SECOND, lambda p: p.w3 > p.w6),
        rests_at(SECOND, lambda p: [0, (p.w3 - p.w6) / p.w7]),
        ("with w6-w3", rests_at(SECOND, lambda p: [0, (p.w6 - p.w3) / p.w7])),
    )  # fmt: skip
    mended = "with a minus before w7 H H1", partial(solves_cubic, sign=-1)
    claims.theorem("Equation 14", "u2* is a root of the cubic", around(SECOND), solves_cubic, mended)
    claims.theorem("Equation 15", "v2* follows from u2*", around(SECOND), ratio)
    mended = "with the second term divided by 3", partial(discriminant, divisor=3)
    claims.theorem("Equation 16", "three real roots if D < 0, one if D > 0", around(SECOND), discriminant, mended)


def third_subsystem(claims: Claims) -> None:
    def origin(lab: Instrument, p: Any) -> Finding:
        return close(equation_17(0, [0, 1e-12], p), [0, 0])[0], f"v3' tends to {equation_17(0, [0, 1e-12], p)[1]:.4g}"

    def solves_quartic(lab: Instrument, p: Any) -> Finding:
        g, h, w1, w2 = p.H2 * p.w6, p.H2 * p.w8, p.w1, p.w2
        square = g + w1 * w2 - 2 * h * (w1 + w2) + 3 * h**2 - w1 - w2 + 2 * h + p.H3
        linear = g * w1 - 2 * g * h - w1 * w2 * h + (w1 + w2) * h**2 - h**3 - w1 * w2 + (w2 - w1) * h - h**2
        linear += (w2 - h) * p.H3
        roots = np.roots([1, (w1 + w2 - 3 * h - 1) / g, square / g**2, linear / g**3, (h**2 - w1 * h) / g**3])
        v3 = lab.interior(THIRD, p)[-1].state[1]
        return close(v3, roots[abs(roots - v3).argmin()])

    def top_predator(lab: Instrument, p: Any) -> Finding:
        u3, v3 = lab.interior(THIRD, p)[-1].state
        return close(u3, p.H2 * (p.w6 - p.w8 / v3))

    claims.theorem("Equation 17: E03", "(0, 0) is an equilibrium", around(THIRD), origin)
    claims.theorem(
        "Equation 17: E13", "(0, w1 w8/(H3 + w1 w6 - w1))", around(THIRD, lambda p: p.H3 + p.w1 * p.w6 > p.w1),
        rests_at(THIRD, lambda p: [0, p.w1 * p.w8 / (p.H3 + p.w1 * p.w6 - p.w1)]),
    )  # fmt: skip
    quartic = "v3* is a root of the quartic (its second term read as cubic)"
    claims.theorem("Equation 18", quartic, around(THIRD, factor=1.3), solves_quartic)
    claims.theorem("Equation 19", "u3* follows from v3*", around(THIRD, factor=1.3), top_predator)


def tables(claims: Claims) -> None:
    def row(lab: Instrument, system: Any, name: str, values: np.ndarray, word: str) -> Finding:
        """A value counts for the paper if any interior equilibrium there is as it says."""
        cases = [{"H1": 0.1483315 / value} if system is SECOND else {name: value} for value in values]
        agree = np.array([any(point.stability == word for point in lab.interior(system, p)) for p in cases])
        others = "" if agree.all() else f"; not from {name} = {values[~agree].min():.3g} to {values[~agree].max():.3g}"
        return agree.all(), f"{word} at {agree.sum()} of {len(values)} values{others}"

    for table, system, name, low, high, word in [
        ("1.1", FIRST, "w4", 0.001, 0.014, "stable"),
        ("1.1", FIRST, "w4", 0.015, 0.09, "unstable"),
        ("1.1", FIRST, "w4", 0.091, 1, "stable"),
        ("1.2", SECOND, "w8", 0.001, 0.027, "stable"),
        ("1.2", SECOND, "w8", 0.027, 0.27, "unstable"),
        ("1.2", SECOND, "w8", 0.28, 1, "stable"),
        ("1.3", THIRD, "w2", 0.001, 0.2, "unstable"),
        ("1.3", THIRD, "w2", 0.3, 1, "stable"),
    ]:
        test = partial(row, system=system, name=name, values=np.linspace(low, high, claims.sets), word=word)
        claims.statement(f"Table {table}: {name} from {low} to {high}", word, test)


def eight_cases(study: Study, claims: Claims) -> None:
    """The paper gives no start, so a case counts for it if any attractor that is found is as it says."""

    def any_is(lab: Instrument, params: Case, survey: xr.Dataset, regime: str) -> Finding:
        fates = [lab.fate("ali-ahmad", params, state) for state in survey.state.values.tolist()]
        shares = [f"{fate} ({share:.1%})" for fate, share in zip(fates, survey.fraction.values)]
        found = f"from {survey.basin.size} starts, {int((survey.basin < 0).sum())} unsettled: {'; '.join(shares)}"
        return any(fate.regime == regime for fate in fates), found

    starts = 10 ** np.random.default_rng(0).uniform([-3, -3, -4], 0, (study.size(2048, 4), 3))
    attractors = []
    with study.figure("ali-ahmad-cases", 4, 4, 7.0, width_ratios=[1, 1.5, 1, 1.5]) as panels:
        for number, (w2, w8, regime) in enumerate(CASES):
            params, name = Case(w2=w2, w8=w8), f"Fig. 1.1({'abcdefgh'[number]})"
            start, store = xr.DataArray(starts, dims=["start", "component"]), study.store(f"starts-{number}")
            survey = cl.basins("ali-ahmad", params=params, start=start, store=store)
            test = partial(any_is, params=params, survey=survey, regime=regime)
            claims.statement(f"{name}: w2={w2}, w8={w8}", regime, test)
            for one in (survey.isel(attractor=index) for index in range(survey.sizes["attractor"])):
                cycle = cl.maxima("ali-ahmad", params=params, start=one.state)
                numbers = (
                    f"{x:.7g}" for x in (cycle.period.item(), *one.exponents.values.round(5) + 0, *one.state.values)
                )
                word = cl.Regime(int(one.regime)).name.lower()
                attractors.append([w2, w8, f"{float(one.fraction):.4f}", word, int(cycle.distinct), *numbers])
            settled: dict[str, Any] = {
                "params": params,
                "transient": 20_000,
                "time": 1500 if regime == "chaotic" else 150,
            }
            orbit_panel(panels[2 * number], name, "ali-ahmad", "u1 u3", **settled)
            orbit_panel(panels[2 * number + 1], f"w2 = {w2}, w8 = {w8}", "ali-ahmad", "u1", **settled)
    head = "w2 w8 share regime maxima period exponent_1 exponent_2 exponent_3 u1 u2 u3"
    study.table("ali-ahmad-attractors", head.split(), attractors)


def run(study: Study) -> None:
    claims = study.claims("Ali and Ahmad 2013")
    for part in (first_subsystem, second_subsystem, third_subsystem, tables):
        part(claims)
    claims.untestable("Section 3", "equation 6 is a Kolmogorov system, 7 and 8 are not", "no definition is given")
    eight_cases(study, claims)
    in_band = ends("ali-ahmad", {"w2": 0.09, "w8": 0.025}, [0.5, 0.2, 0.01], "chaotic")
    claims.statement("Conclusion, tried at w2=0.09, w8=0.025", "chaos is possible in the model", in_band)
