"""The w2/w8 plane of Ali and Ahmad's model: where it is chaotic, and what its cycles look like."""

from typing import Any

import numpy as np
from matplotlib.patches import Rectangle

import chaoslab as cl

from .ali_ahmad import CASES
from .tools.study import Study, orbit_panel

PLANE = {"w2": (0.005, 0.32), "w8": (0.00125, 0.16)}
ZOOM = {"w2": (0.07, 0.11), "w8": (0.018, 0.034)}


def grid(ends: dict[str, tuple[float, float]], count: int) -> dict[str, np.ndarray]:
    return {name: np.linspace(low, high, count) for name, (low, high) in ends.items()}


def chaos_map(study: Study) -> None:
    whole = cl.lyapunov("ali-ahmad", params=grid(PLANE, study.size(512, 4)), store=study.store("map"))
    kept = whole[["regime", "status"]].assign(whole[["exponents", "uncertainty"]].astype("float32"))
    cl.save(kept, study.results / "ali-ahmad-map.nc")
    counts = [[regime.name.lower(), int((whole.regime == regime).sum())] for regime in cl.Regime]
    study.table("ali-ahmad-map", ["regime", "cells"], counts)
    with study.figure("ali-ahmad-map", 1, 1, 5.8) as (ax,):
        cl.plot(kept, ax=ax)
        ax.set(xlim=PLANE["w2"], ylim=PLANE["w8"])
        for letter, (w2, w8, regime) in zip("abcdefgh", CASES):
            if regime == "chaotic":
                ax.plot(w2, w8, "o", markerfacecolor="white", markeredgecolor="black", markersize=10)
                ax.text(w2, w8, letter, ha="center", va="center_baseline", fontsize=7)
        for w2, text in ((0.02, "c, d"), (0.2, "h")):
            ax.text(w2, 0.159, f"↑ {text}", ha="center", va="top", fontsize=7)
        (left, right), (bottom, top) = ZOOM.values()
        ax.add_patch(Rectangle((left, bottom), right - left, top - bottom, fill=False, linewidth=0.8))


def details(study: Study) -> None:
    zoom = cl.lyapunov("ali-ahmad", params=grid(ZOOM, study.size(128, 2)), precision=0.2, store=study.store("zoom"))
    with study.figure("ali-ahmad-zoom", 1, 1, 5.0) as (ax,):
        cl.plot(zoom, ax=ax)
    options: dict[str, Any] = {"count": 300, "rtol": 1e-8}
    spikes = cl.maxima("ali-ahmad", params=grid(PLANE, study.size(160, 3)), store=study.store("spikes"), **options)
    with study.figure("ali-ahmad-spikes", 1, 1, 5.4) as (ax,):
        cl.plot(spikes, ax=ax)
    with study.figure("ali-ahmad-diagrams", 2, 1, 6.0) as panels:
        for ax, w2 in zip(panels, (0.02, 0.2)):
            params = {"w2": w2, "w8": np.linspace(0.00125, 0.16, study.size(1500, 3))}
            cl.plot(cl.maxima("ali-ahmad", params=params, store=study.store(f"diagram-{w2}")), ax=ax)
            for w8 in (w8 for case_w2, w8, regime in CASES if case_w2 == w2 and regime == "chaotic"):
                ax.axvline(w8, color="C1", linewidth=0.8, zorder=0)
            ax.set_title(f"w2 = {w2}; vertical lines mark the cases published as chaotic")


def chaos_beside_a_cycle(study: Study) -> None:
    with study.figure("ali-ahmad-chaos-and-cycle", 4, 2, 8.4) as panels:
        for column, (name, w2, w8) in enumerate([("Chaos", 0.09, 0.025), ("A cycle, Fig. 1.1(e)", 0.2, 0.05)]):
            params, (series, portrait, section, ensemble) = {"w2": w2, "w8": w8}, panels[column::2]
            orbit_panel(
                series, f"{name}: w2 = {w2}, w8 = {w8}", "ali-ahmad", "u1", params=params, transient=2e4, time=3e3
            )
            long: dict[str, Any] = {"transient": 2e4, "time": 2e4, "samples": 60_000}
            orbit_panel(portrait, "Phase portrait", "ali-ahmad", "u1 u3", params=params, **long)
            cl.plot(cl.section("ali-ahmad", params=params, plane={"u1": 0.2}, count=study.size(8000, 50)), ax=section)
            cl.plot(cl.sensitivity("ali-ahmad", params=params, time=30_000, members=study.size(128, 4)), ax=ensemble)
            section.set_title("", loc="right")
            section.set_title("Section, where u1 rises through 0.2")
            ensemble.set(title="Ensemble", ylim=(1e-15, 3), ylabel="distance")


def run(study: Study) -> None:
    chaos_map(study)
    details(study)
    chaos_beside_a_cycle(study)
