"""Figures of Lyapunov spectra: one cell, a line of cells, a chaos map and a regime map."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, TwoSlopeNorm
from matplotlib.ticker import MaxNLocator

from ..errors import ChaoslabError
from ..labels import Regime, Status
from . import canvas
from .canvas import BLACK, BLUE, GREEN, GREY, PURPLE, SKY, VERMILION, WHITE, YELLOW, along, axes, label, swept

REGIME_COLOURS = dict(zip(Regime, (BLUE, SKY, YELLOW, VERMILION, BLACK, GREY, PURPLE)))
# The colour jumps at zero, so that the weakest chaos stands out from the weakest cycle.
_SCALE = ListedColormap(
    np.vstack([colormaps["Blues"](np.linspace(0.75, 0.04, 128)), colormaps["YlOrRd"](np.linspace(0.4, 1, 128))])
)
_MOST_LINES = 4


def _classes(result: xr.Dataset, regimes: Any, colours: dict[Regime, str]) -> list[Any]:
    pending = result["status"] == Status.PENDING
    named = [(r.name.lower(), colours[r], (result["regime"] == r) & ~pending) for r in regimes]
    return [*named, ("not computed yet", WHITE, pending)]


def regime_map(result: xr.Dataset, ax: Any, components: Any) -> Any:
    if not canvas.is_plane(result):
        raise ChaoslabError("A regime map needs two swept values. Leave kind out for this result.")
    ax = axes(ax)
    canvas.paint_classes(ax, result, _classes(result, Regime, REGIME_COLOURS))
    return ax


def exponents(result: xr.Dataset, ax: Any, components: Any) -> Any:
    if "exponent" not in result.dims:
        result = result.assign({name: result[name].expand_dims("exponent") for name in ("exponents", "uncertainty")})
    draw = _chaos_map if canvas.is_plane(result) else _along_a_line if swept(result, 2) else _one_cell
    draw(result, ax := axes(ax))
    return ax


def _chaos_map(result: xr.Dataset, ax: Any) -> None:
    """Chaos by its largest exponent, and regular motion by its slowest contraction, which shows its structure."""
    values, regime = result["exponents"], result["regime"]
    # At most one exponent of a cycle is the flow's own zero. A second small one is the contraction itself.
    neutral = abs(values) <= result["uncertainty"]
    counted = (values < -result["uncertainty"]) | (neutral & (neutral.cumsum("exponent") > 1))
    contraction = values.where(counted, -np.inf).max("exponent").clip(max=0)
    contraction = contraction.where(counted.any("exponent") & (regime != Regime.QUASIPERIODIC), 0)
    shown = xr.where(regime == Regime.CHAOTIC, values.fillna(-np.inf).max("exponent"), contraction)
    shown = shown.where((regime >= 0) & (regime <= Regime.CHAOTIC) & (result["status"] != Status.PENDING))
    numbers = shown.values[np.isfinite(shown.values)]
    sizes = [np.quantile(part, 0.98) if len(part) else 0 for part in (-numbers[numbers < 0], numbers[numbers > 0])]
    low, high = (size or max(sizes) or 1 for size in sizes)
    shown = shown.where(shown != 0, -1e-6 * low).clip(min=-low)
    mesh = canvas.paint(ax, result, shown, cmap=_SCALE, norm=TwoSlopeNorm(0, -low, high))
    ticks = np.concatenate([MaxNLocator(3).tick_values(-low, 0), MaxNLocator(3).tick_values(0, high)])
    bar = ax.figure.colorbar(mesh, ax=ax, extend="both", ticks=np.unique(ticks[(ticks >= -low) & (ticks <= high)]))
    bar.set_label("leading non-zero exponent (chaos above 0)")
    marked = [Regime.UNDECIDED, Regime.UNBOUNDED, Regime.FAILED]
    canvas.paint_classes(ax, result, _classes(result, marked, REGIME_COLOURS | {Regime.FAILED: GREEN}))


def _along_a_line(result: xr.Dataset, ax: Any) -> None:
    x = along(result, swept(result, 1)[0])[0]
    result, x = result.isel({x.dims[0]: np.argsort(x.values)}), x.sortby(x)
    values, errors = (result[name].transpose("exponent", ...).values for name in ("exponents", "uncertainty"))
    values = np.where(np.isfinite(values), values, np.nan)
    for index, (line, error) in enumerate(zip(values[:_MOST_LINES], errors)):
        (drawn,) = ax.plot(x, line, marker="." if len(x) < 40 else None, label=rf"$\lambda_{index + 1}$")
        ax.fill_between(x, line - error, line + error, color=drawn.get_color(), alpha=0.25, linewidth=0)
    _zero_line(ax, values[:_MOST_LINES], np.nan_to_num(np.abs(values[:2])).max())
    ax.set(xlabel=label(x), ylabel="Lyapunov exponent")
    canvas.legend_below(ax)


def _zero_line(ax: Any, values: np.ndarray, leading: float) -> None:
    """With a strongly contracting direction, a linear axis would hide the exponents that matter."""
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    if 0 < 10 * leading < np.nan_to_num(np.abs(values)).max():
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(leading)), linscale=2)


def _one_cell(result: xr.Dataset, ax: Any) -> None:
    values = np.where(np.isfinite(result["exponents"]), result["exponents"], np.nan)
    if "history" in result:
        for index in range(min(len(values), _MOST_LINES)):
            ax.plot(result["history_time"], result["history"][:, index], label=rf"$\lambda_{index + 1}$")
        ax.set(xlabel=label(result["history_time"]), ylabel="running estimate")
        canvas.legend_below(ax)
    else:
        ax.errorbar(
            np.arange(1, len(values) + 1),
            values,
            np.nan_to_num(result["uncertainty"], posinf=0),
            fmt="o",
            capsize=3,
            ms=4,
        )
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set(xlabel="rank", ylabel="Lyapunov exponent, with its 95% interval")
    _zero_line(ax, values, np.nan_to_num(np.abs(values[:2])).max())
    if result["regime"] >= 0:
        ax.set_title(Regime(int(result["regime"])).name.lower(), loc="right")
