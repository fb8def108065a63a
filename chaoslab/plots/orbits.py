"""Figures of orbits: time series, phase portraits, sections, cycles and ensembles."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from ..errors import ChaoslabError
from . import canvas
from .canvas import COLOURS, GREY, VERMILION, axes, chosen_components, label, plain

_MOST_OVERLAID, _MOST_NAMED = 200, 6


def _cells(result: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Each cell, with the name that it has in a legend."""
    status = result.get("status", xr.DataArray())
    if status.size > _MOST_OVERLAID:
        raise ChaoslabError(f"{status.size} orbits are too many for one figure. Choose some with result.isel(...).")
    coords = [str(name) for name, coord in status.coords.items() if coord.ndim and coord.dtype.kind == "f"]
    for at in np.ndindex(status.shape):
        cell = result.isel(dict(zip(status.dims, at)))
        yield canvas.cell_name(cell, coords) if status.size <= _MOST_NAMED else "", cell


def _legend(ax: Any, columns: int) -> None:
    if len(ax.get_legend_handles_labels()[0]) > 1:
        canvas.legend_below(ax, columns=columns)


def series(result: xr.Dataset, ax: Any, components: Any) -> Any:
    ax, names = axes(ax), chosen_components(result, components)[:_MOST_NAMED]
    cells, clock = list(_cells(result)), result["time" if "time" in result.coords else "phase"]
    style = {"marker": ".", "markersize": 3, "linewidth": 0.3} if result.attrs.get("kind") == "map" else {}
    for number, (title, cell) in enumerate(cells):
        for index, name in enumerate(names):
            colour = COLOURS[(index if len(cells) == 1 else number) % _MOST_NAMED]
            dashes = ("-", "--", ":", "-.")[index % 4 if len(cells) > 1 else 0]
            text = plain(name) if len(cells) == 1 else title and f"{plain(name)} ({title})"
            ax.plot(clock, cell["state"].sel(component=name), dashes, color=colour, label=text, **style)
    ax.set(xlabel=label(clock), ylabel=plain(", ".join(names)))
    ax.margins(x=0)
    _legend(ax, 6 if len(cells) == 1 else 2)
    return ax


def _portrait(result: xr.Dataset, ax: Any, names: list[str], dots: bool) -> Any:
    ax = axes(ax, three_d=len(names) == 3)
    for title, cell in _cells(result):
        columns = [cell["state"].sel(component=name).values for name in names]
        distinct = len(np.unique(np.round(columns[0] / (np.nanmax(np.abs(columns[0]), initial=0) or 1), 4)))
        style = (
            {"linestyle": "", "marker": ".", "markersize": 1.5 if distinct > 100 else 6} if dots else {"linewidth": 0.6}
        )
        ax.plot(*columns, label=title, rasterized=dots, **style)
    ax.set(**{f"{axis}label": plain(name) for axis, name in zip("xyz", names)})
    if len(names) == 3:
        ax.set_box_aspect(None, zoom=0.85)
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.set_major_locator(MaxNLocator(3))
    _legend(ax, 2)
    return ax


def portrait(result: xr.Dataset, ax: Any, components: Any) -> Any:
    names, is_map = chosen_components(result, components), result.attrs.get("kind") == "map"
    if len(names) == 1:
        return series(result, ax, names)
    flat = ax is not None and ax.name != "3d"
    return _portrait(result, ax, names[: 2 if flat else 3], dots=is_map)


def section(result: xr.Dataset, ax: Any, components: Any) -> Any:
    fixed = canvas.options(result).get("plane", {})
    names = [name for name in chosen_components(result, components) if components or name not in fixed][:2]
    if len(names) == 2:
        ax = _portrait(result, ax, names, dots=True)
    else:
        ax, name = axes(ax), (names or list(fixed))[0]
        for title, cell in _cells(result):
            values = cell["state"].sel(component=name).values
            ax.plot(values[:-1], values[1:], ".", markersize=3, label=title)
        ax.set(xlabel=f"{plain(name)} at one crossing", ylabel=f"{plain(name)} at the next")
    ax.set_title(plain(", ".join(f"{name} = {level:g}" for name, level in fixed.items())), loc="right")
    return ax


def ensemble(result: xr.Dataset, ax: Any, components: Any) -> Any:
    ax, cells = axes(ax), list(_cells(result))
    for number, (title, cell) in enumerate(cells):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # failed cells are all NaN
            low, median, high = np.nanquantile(cell["separation"].transpose("member", ...), [0.05, 0.5, 0.95], axis=0)
        alone, colour = len(cells) == 1, COLOURS[number % _MOST_NAMED]
        ax.plot(result["time"], median, color=colour, label="median" if alone else title)
        ax.fill_between(result["time"], low, high, color=colour, alpha=0.25, linewidth=0, label="5–95%" * alone)
        fit = f"fit, rate {float(cell['growth_rate']):.3g}" * alone
        ax.plot(result["time"], cell["fit"], "--", color=VERMILION if alone else GREY, label=fit)
        if alone and np.isfinite(cell["horizon"]):
            ax.axvline(float(cell["horizon"]), color=GREY, linestyle=":", label="horizon")
    ax.set(xlabel=label(result["time"]), ylabel="distance from the reference", yscale="log")
    ax.margins(x=0)
    _legend(ax, 4 if len(cells) == 1 else 2)
    return ax
