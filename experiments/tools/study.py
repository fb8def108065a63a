"""Where a run of the experiments writes, and how large it is."""

import contextlib
import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import chaoslab as cl

from .claims import Claims

PAGE_WIDTH = 7.2  # inches
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"


@dataclass
class Study:
    results: Path
    sweeps: Path  # the stores from which a stopped run resumes
    quick: bool
    papers: list[Claims] = field(default_factory=list)

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def store(self, name: str) -> Path | None:
        return None if self.quick else self.sweeps / f"{name}.zarr"

    def claims(self, paper: str) -> Claims:
        self.papers.append(Claims(paper, 2, checks=()) if self.quick else Claims(paper, 50))
        return self.papers[-1]

    def table(self, name: str, head: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        with open(self.results / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows([head, *rows])

    @contextlib.contextmanager
    def figure(self, name: str, rows: int, columns: int, height: float, **layout: Any) -> Iterator[list[Any]]:
        """Panels across a page. Those that are not drawn on are hidden."""
        colours = plt.cycler(color=[BLUE, VERMILION, GREEN])
        with plt.rc_context({"font.size": 8, "axes.prop_cycle": colours, "legend.frameon": False}):
            figure, grid = plt.subplots(rows, columns, figsize=(PAGE_WIDTH, height), layout="constrained", **layout)
            yield (panels := list(np.ravel(grid)))
            for ax in panels:
                title = ax.get_title()
                ax.set_title("")
                ax.set_title(title, loc="left", fontsize=8)
                ax.tick_params(labelsize=7)
                ax.set_visible(ax.has_data())
            figure.savefig(self.results / f"{name}.png", dpi=self.size(220, 50), metadata={"Software": None})
            plt.close(figure)


def orbit_panel(ax: Any, title: str, system: Any, shown: str, samples: int = 6000, **arguments: Any) -> None:
    """A phase portrait of two variables, as in "x z", with a dot on each start, or a time series of others."""
    names, orbit = shown.split(), cl.trajectory(system, samples=samples, **arguments)
    cl.plot(orbit, ax=ax, components=names, kind="phase" if len(names) == 2 else "series")
    if len(names) == 2 and not arguments.get("transient"):
        ax.plot(*(orbit.state.sel(component=name).isel(time=0) for name in names), "k.", markersize=4)
    plt.setp(ax.lines, linewidth=0.6)
    ax.locator_params(nbins=4 if np.ptp(ax.get_xlim()) > 0.02 else 2)  # close ticks have long labels
    ax.ticklabel_format(useOffset=False)
    ax.set_title(title)
