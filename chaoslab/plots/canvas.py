"""The style, the axes and the labels that all figures share."""

import json
import re
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from ..errors import ChaoslabError, unknown

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, YELLOW = COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442",
)  # fmt: skip
GREY, BLACK, WHITE = "#8C8C8C", "#000000", "#FFFFFF"

STYLE: dict[Any, Any] = {
    "axes.prop_cycle": plt.cycler(color=COLOURS[:6]),
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "figure.figsize": (6.0, 4.2),
    "figure.constrained_layout.use": True,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.use_mathtext": True,
}


def axes(ax: Any, three_d: bool = False) -> Any:
    if ax is None:
        return plt.figure().add_subplot(projection="3d" if three_d else None)
    if three_d != (ax.name == "3d"):
        raise ChaoslabError(f"This figure needs axes made with projection={'3d' if three_d else None!r}.")
    return ax


def plain(text: object) -> str:
    """A name as it was typed, never as Matplotlib's mathematics."""
    return str(text).replace("$", r"\$")


def label(array: xr.DataArray) -> str:
    return plain(array.attrs.get("long_name", array.name))


def swept(result: xr.Dataset, most: int) -> list[str]:
    dims = [str(dim) for dim in result["status"].dims]
    if len(dims) > most:
        raise ChaoslabError(
            f"This figure shows {most} swept dimension(s), and the result has {', '.join(dims)}. "
            f"Choose a slice first, as in result.isel({dims[0]}=0)."
        )
    return dims


def along(result: xr.Dataset, dim: str) -> list[xr.DataArray]:
    """The numbers that vary along a dimension: one for an axis, several for scattered points."""
    found = [c for c in result.coords.values() if c.dims == (dim,) and c.dtype.kind == "f"]
    return [result[dim]] if dim in result.coords and result[dim].dtype.kind == "f" else found or [result[dim]]


def cell_name(cell: xr.Dataset, coords: Sequence[str]) -> str:
    names = [re.sub("^start_(.*)", r"\1(0)", name) for name in coords]
    return plain(", ".join(f"{name} = {float(cell[coord]):.4g}" for name, coord in zip(names, coords)))


def chosen_components(result: xr.Dataset, components: Sequence[str] | None) -> list[str]:
    known = [str(name) for name in np.atleast_1d(result["component"].values)]
    wanted = [components] if isinstance(components, str) else list(components or known)
    spellings = {name.casefold(): name for name in known}  # those from a model file match in any case
    wanted = [name if name in known else spellings.get(str(name).casefold(), name) for name in wanted]
    for name in wanted:
        if name not in known:
            raise ChaoslabError(unknown("variable", name, known))
    return wanted


def is_plane(result: xr.Dataset) -> bool:
    dims = swept(result, 2)
    return len(dims) == 2 or (len(dims) == 1 and len(along(result, dims[0])) == 2)


def paint(ax: Any, result: xr.Dataset, values: xr.DataArray, **colouring: Any) -> Any:
    """Colour the cells of a plane, whether they form a grid or are scattered. NaN is left clear."""
    dims = swept(result, 2)
    if len(dims) == 1:
        x, y = along(result, dims[0])
        drawn = ax.scatter(x, y, c=values, s=14, linewidths=0, **colouring)
    else:
        x, y = (along(result, dim)[0] for dim in dims)
        across, up = np.argsort(x.values), np.argsort(y.values)
        cells = values.transpose(*dims).values[np.ix_(across, up)].T
        drawn = ax.pcolormesh(x.values[across], y.values[up], cells, shading="nearest", rasterized=True, **colouring)
    ax.set(xlabel=label(x), ylabel=label(y))
    return drawn


def paint_classes(
    ax: Any, result: xr.Dataset, classes: Sequence[tuple[str, Any, xr.DataArray]], columns: int = 4
) -> None:
    """Colour the cells of each (name, colour, mask), and name in a legend those that occur."""
    present = [entry for entry in classes if entry[2].any()]
    if not present:
        return
    numbers = xr.full_like(present[0][2], np.nan, float)
    for number, (_, _, mask) in enumerate(present):
        numbers = numbers.where(~mask, number)
    palette = ListedColormap([colour for _, colour, _ in present])
    paint(ax, result, numbers, cmap=palette, vmin=-0.5, vmax=len(present) - 0.5)
    patches = [Patch(facecolor=colour, edgecolor=BLACK, linewidth=0.4, label=name) for name, colour, _ in present]
    legend_below(ax, patches, columns)


def legend_below(ax: Any, handles: Any = None, columns: int = 4) -> None:
    anchor = ax.transAxes + ScaledTranslation(0, -0.42, ax.figure.dpi_scale_trans)
    ax.legend(
        handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=anchor, ncols=columns,
        handlelength=1.4, columnspacing=1.2,
    )  # fmt: skip


def options(result: xr.Dataset) -> dict[str, Any]:
    return json.loads(result.attrs.get("options", "{}"))
