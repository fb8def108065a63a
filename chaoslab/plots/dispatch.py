"""Choosing the figure that fits a result."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.figure import Figure

from ..errors import ChaoslabError, unknown
from . import canvas, diagrams, orbits, spectra, stability

# The first kind of each is its default.
_KINDS: dict[str, dict[str, Any]] = {
    "lyapunov": {"exponents": spectra.exponents, "regime": spectra.regime_map},
    "trajectory": {"phase": orbits.portrait, "series": orbits.series},
    "sensitivity": {"separation": orbits.ensemble},
    "maxima": {"maxima": diagrams.maxima},
    "section": {"section": orbits.section},
    "basins": {"basins": diagrams.basins},
    "equilibria": {"eigenvalues": stability.equilibria},
    "branch": {"branch": stability.branch},
    "cycle": {"phase": orbits.portrait, "series": orbits.series},
}


def drawer(diagnostic: str, kind: str | None) -> Any:
    kinds = _KINDS[diagnostic]
    if kind is not None and kind not in kinds:
        raise ChaoslabError(unknown("kind of figure", kind, kinds))
    return kinds[kind or next(iter(kinds))]


def plot(
    result: xr.Dataset, *, ax: Any = None, kind: str | None = None, components: Sequence[str] | None = None
) -> Figure:
    """Draw the figure that fits a result and its dimensions, on `ax` or a new figure, and return the figure.

    `kind="regime"` draws a two-parameter `lyapunov` result by regime, and `kind="series"` a trajectory or a cycle
    against time. `components` chooses the variables: one, two or three of them for a phase portrait.
    """
    if not isinstance(result, xr.Dataset) or result.attrs.get("diagnostic") not in _KINDS:
        raise ChaoslabError("plot takes a whole result of chaoslab: an xarray.Dataset, with its attributes.")
    draw = drawer(result.attrs["diagnostic"], kind)
    if "status" in result:
        result = result.squeeze([dim for dim in result["status"].dims if result.sizes[dim] == 1])
    if "state" in result and "component" not in result.dims:
        result = result.assign(state=result["state"].expand_dims("component"))
    with plt.rc_context(canvas.STYLE):
        drawn = draw(result, ax, components)
        if ax is None:
            drawn.set_title(canvas.plain(result.attrs.get("system", "")), loc="left")
    return drawn.get_figure(root=True)
