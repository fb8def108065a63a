"""Bifurcation diagrams, maps of periods, and basins."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator, MaxNLocator

from ..labels import Regime, Status
from . import canvas
from .canvas import BLACK, COLOURS, GREY, PURPLE, VERMILION, WHITE, along, axes, label, swept


def maxima(result: xr.Dataset, ax: Any, components: Any) -> Any:
    ax, peaks = axes(ax), result["maximum"]
    if canvas.is_plane(result):
        counts, status = result["distinct"], result["status"]
        most = max(2, int(np.quantile(counts.values[counts.values > 0], 0.99))) if (counts > 0).any() else 2
        colouring = {"cmap": colormaps["viridis"].resampled(most), "vmin": 0.5, "vmax": most + 0.5}
        ticks: Any = MaxNLocator(integer=True)
        if most > 16:  # on an even scale, the low counts would all look alike
            colouring, ticks = {"cmap": "viridis", "norm": LogNorm(1, most)}, LogLocator(subs=(1, 2, 5))
        mesh = canvas.paint(ax, result, counts.where(counts > 0), **colouring)
        extend = "max" if counts.max() > most else "neither"
        ax.figure.colorbar(mesh, ax=ax, label=label(counts), ticks=ticks, format="%d", extend=extend)
        sound, none = status.isin([Status.OK, Status.TRUNCATED]), peaks.isel(peak=0).isnull()
        others = [
            ("no repeat", VERMILION, sound & (counts == 0) & ~none),
            ("no maxima", GREY, sound & none),
            ("failed or unbounded", BLACK, ~sound & (status != Status.PENDING)),
            ("not computed yet", WHITE, status == Status.PENDING),
        ]
        canvas.paint_classes(ax, result, others)
    elif dims := swept(result, 1):
        x = along(result, dims[0])[0]
        values = peaks.transpose(dims[0], "peak").values
        size = 0.5 if len(x) > 300 else 1.2 if len(x) > 40 else 3
        ax.plot(
            np.repeat(x.values, values.shape[1]), values.ravel(), ".", color=BLACK, ms=2 * size, mew=0, rasterized=True
        )
        ax.set(xlabel=label(x), ylabel=label(peaks))
        ax.margins(x=0.01)
    else:
        ax.plot(peaks.values[:-1], peaks.values[1:], ".", markersize=4)
        ax.set(xlabel=label(peaks), ylabel=f"next {label(peaks)}")
    return ax


def basins(result: xr.Dataset, ax: Any, components: Any) -> Any:
    ax, classes = axes(ax), []
    if "basin" not in result:  # a store whose starts are still running
        done = result["status"] != Status.PENDING
        classes = [("computed", PURPLE, done), ("not computed yet", WHITE, ~done)]
    else:
        basin, named = result["basin"], min(result.sizes["attractor"], len(COLOURS))
        for number in range(named):
            share, regime = float(result["fraction"][number]), Regime(int(result["regime"][number])).name.lower()
            lost = ", ".join(result["component"].values[result["extinct"].values[number]])
            text = f"{number}: {regime}{f' without {canvas.plain(lost)}' if lost else ''} ({100 * share:.3g}%)"
            classes.append((text, COLOURS[number], basin == number))
        classes += [
            ("others", WHITE, basin >= named),
            ("unsettled", GREY, basin == -1),
            ("escaped", BLACK, basin == -2),
        ]
    dims = [str(dim) for dim in result["status"].dims]
    if len(dims) <= 2 and canvas.is_plane(result):
        canvas.paint_classes(ax, result, classes, columns=2)
    elif len(dims) == 1 and len(along(result, dims[0])) == 1:
        x = along(result, dims[0])[0]
        for row, (text, colour, mask) in enumerate(entry for entry in classes if entry[2].any()):
            ax.plot(x[mask], np.full(int(mask.sum()), row), "|", color=colour, markersize=12, label=text)
        ax.set(xlabel=label(x), ylabel="attractor", yticks=[])
        canvas.legend_below(ax, columns=2)
    else:
        texts, colours, masks = zip(*(entry for entry in classes if entry[2].any()))
        ax.barh(texts, [float(mask.mean()) for mask in masks], color=colours, edgecolor=BLACK, linewidth=0.4)
        ax.set(xlabel="share of the starts")
        ax.invert_yaxis()
    return ax
