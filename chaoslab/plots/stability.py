"""Figures of equilibria and of their branches."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from . import canvas
from .canvas import BLACK, BLUE, GREEN, GREY, PURPLE, VERMILION, axes, chosen_components, plain

_EVENTS = {"hopf": ("Hopf", "o", VERMILION), "fold": ("fold", "s", GREEN), "branch": ("branch point", "D", PURPLE)}


def equilibria(result: xr.Dataset, ax: Any, components: Any) -> Any:
    """Each equilibrium's eigenvalues, beside the boundary of stability."""
    ax = axes(ax)
    if result.attrs.get("kind") == "map":
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
        ax.plot(circle.real, circle.imag, color=GREY, linewidth=0.6)
        ax.set_aspect("equal", adjustable="datalim")
    else:
        ax.axvline(0, color=GREY, linewidth=0.6)
    markers = itertools.cycle("os^Dv<>")
    for state, values, word in zip(result["state"].values, result["eigenvalues"].values, result["stability"].values):
        place = ", ".join(f"{x:.4g}" for x in state[:4]) + ", …" * (len(state) > 4)
        ax.plot(values.real, values.imag, next(markers), fillstyle="none", label=f"({place}) {word}")
    ax.set(xlabel="real part of the eigenvalue", ylabel="imaginary part")
    if 0 < result.sizes["equilibrium"] <= 12:
        canvas.legend_below(ax, columns=2)
    return ax


def _clear_corner(x: np.ndarray, y: np.ndarray, place: tuple[float, float]) -> tuple[bool, bool]:
    """Whether a label should go right of a place and above it, to keep off the curve and within the axes."""
    across, up = (x - place[0]) / (np.ptp(x) or 1), (y - place[1]) / (np.ptp(y) or 1)

    def crowding(corner: tuple[int, ...]) -> float:
        along, beside = corner[0] * across, corner[1] * up
        return ((along > 0.02) & (along < 0.25) & (beside > 0.02) & (beside < 0.15)).mean() + (along.max() < 0.2)

    sideways, vertical = min(itertools.product((1, -1), repeat=2), key=crowding)
    return sideways > 0, vertical > 0


def branch(result: xr.Dataset, ax: Any, components: Any) -> Any:
    ax, parameter = axes(ax), result.attrs["parameter"]
    states = result["state"].sel(component=chosen_components(result, components))
    # The variable that best parts the two ends shows both arms of a pitchfork or a fold.
    ends = np.abs(states.values[-1] - states.values[0])
    name = str(states["component"].values[int((ends + 0.1 * np.ptp(states.values, axis=0)).argmax())])
    x, y, words = result["value"].values, states.sel(component=name).values, result["stability"].values
    # A stretch beside an event takes its style from its other end.
    stable = (words[:-1] == "stable") | (words[1:] == "stable")
    for solid, stretch in itertools.groupby(range(len(stable)), lambda index: stable[index]):
        indices = list(stretch)
        span = slice(indices[0], indices[-1] + 2)
        ax.plot(x[span], y[span], "-" if solid else "--", color=BLUE if solid else BLACK, linewidth=1.4 if solid else 1)
    for index in range(result.sizes["event"]):
        event = result.isel(event=index)
        text, marker, colour = _EVENTS[str(event["event_kind"].item())]
        place = float(event["event_value"]), float(event["event_state"].sel(component=name))
        ax.plot(*place, marker, color=colour, markersize=5)
        criticality = event["event_criticality"].item()
        rightwards, upwards = _clear_corner(x, y, place)
        ax.annotate(
            f"{criticality} {text}\nat {place[0]:.7g}" if criticality else f"{text} at {place[0]:.7g}",
            place,
            xytext=(6 if rightwards else -6, 5 if upwards else -5),
            textcoords="offset points",
            ha="left" if rightwards else "right",
            va="bottom" if upwards else "top",
            fontsize=8,
        )
    ax.set(xlabel=plain(parameter), ylabel=plain(name))
    ax.margins(y=0.15)
    styles = [Line2D([], [], color=BLUE, label="stable"), Line2D([], [], color=BLACK, ls="--", label="not stable")]
    canvas.legend_below(ax, styles)
    return ax
