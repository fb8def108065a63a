"""One command for each public function."""

import re
from pathlib import Path
from typing import Annotated

import typer

import chaoslab as cl

from . import values
from .figures import check_figure, draw
from .flags import ONLY_FOR_ORBITS, ONLY_FOR_SWEEPS, AsJson, Components, Flags, Kind, Overwrite, option, with_flags
from .running import run

K = Annotated[int | None, option("Compute only this many leading exponents.", "N", "-k", "--k")]
Precision = Annotated[float | None, option("Relative precision at which a cell stops. Default 0.05.", "SHARE")]
Samples = Annotated[int | None, option("How many even times to sample.", "N")]
Count = Annotated[int | None, option("How many to keep for each cell.", "N")]


@with_flags()
def map(flags: Flags, k: K = None, precision: Precision = None) -> None:
    """Map chaos over two parameters, and save the dataset and a figure.

    It sweeps the system's usual plane unless two values are swept with --set or --start.

    \b
    Example:
      chaoslab map ali-ahmad
      chaoslab map henon --set a=1:1.4:200 --set b=0.1:0.3:100 -o henon.zarr --plot henon.png
    """
    stem = re.sub(r"[^\w.-]", "-", Path(flags.system.partition(".py:")[0]).stem) + "-map"
    flags.output = flags.output or Path(f"{stem}.nc")
    flags.plot = flags.plot or flags.output.parent / f"{flags.output.stem}.png"
    flags.progress = flags.progress is not False
    run("lyapunov", flags, on_a_plane=True, k=k, precision=precision)


@with_flags()
def lyapunov(
    flags: Flags,
    k: K = None,
    precision: Precision = None,
    history: Annotated[bool, option("Keep the running estimate too.", None, "--history")] = False,
) -> None:
    """Measure the Lyapunov exponents, and say what the motion is.

    \b
    Example:
      chaoslab lyapunov lorenz --set rho=28 --start x=1
      chaoslab lyapunov logistic --set r=3.5:4:500 --plot logistic.png
    """
    run("lyapunov", flags, k=k, precision=precision, history=history)


@with_flags()
def trajectory(flags: Flags, samples: Samples = None) -> None:
    """Follow an orbit, and sample it at even times.

    \b
    Example:
      chaoslab trajectory lorenz --time 50 -o orbit.csv --plot orbit.png
    """
    run("trajectory", flags, samples=samples)


@with_flags()
def sensitivity(
    flags: Flags,
    members: Annotated[int | None, option("Orbits in the cloud. Default 64.", "N")] = None,
    radius: Annotated[float | None, option("Their first distance from the reference.", "R")] = None,
    seed: Annotated[int | None, option("Seed of their directions. Default 0.", "N")] = None,
    samples: Samples = None,
) -> None:
    """Watch a cloud of nearby starts spread.

    \b
    Example:
      chaoslab sensitivity lorenz --members 256 --plot spread.png
    """
    run("sensitivity", flags, members=members, radius=radius, seed=seed, samples=samples)


@with_flags()
def maxima(
    flags: Flags,
    of: Annotated[str | None, option("The variable. Default: the first.", "NAME")] = None,
    count: Count = None,
) -> None:
    """Find a variable's maxima, for a bifurcation diagram.

    \b
    Example:
      chaoslab maxima rossler --of x --set c=2:6:200 --plot diagram.png
    """
    run("maxima", flags, of=of, count=count)


@with_flags()
def section(
    flags: Flags,
    plane: Annotated[str | None, option("The plane to cross.", "NAME=VALUE")] = None,
    direction: Annotated[str, option("1 or up (the default), -1 or down, 0 or both.", "WAY")] = "up",
    every: Annotated[float | None, option("Sample once in this period, for a forced system.", "T")] = None,
    count: Count = None,
) -> None:
    """Take a Poincare or a stroboscopic section.

    \b
    Example:
      chaoslab section lorenz --plane z=27 --plot section.png
      chaoslab section duffing --every 6.283185307179586 --plot strobe.png
    """
    level = values.named([plane], "--plane", values.number) if plane else None
    way = {"1": 1, "+1": 1, "-1": -1, "0": 0}.get(direction, direction)
    run("section", flags, plane=level, direction=way, every=every, count=count)


@with_flags()
def basins(flags: Flags, k: K = None) -> None:
    """Find the coexisting attractors, and the starts that reach each.

    \b
    Example:
      chaoslab basins kara-can --start y=0.2:0.6:20 --start z=0.2:0.8:20 --plot basins.png
    """
    run("basins", flags, k=k)


@with_flags(*ONLY_FOR_ORBITS)
def equilibria(
    flags: Flags,
    within: Annotated[list[str] | None, option("A variable's range to search. Repeatable.", "NAME=LO:HI")] = None,
) -> None:
    """Find the equilibria, with their eigenvalues and stability.

    \b
    Example:
      chaoslab equilibria lorenz --within x=-20:20
    """
    run("equilibria", flags, within=values.named(within, "--within", values.span))


@with_flags(*ONLY_FOR_ORBITS)
def branch(
    flags: Flags,
    along: Annotated[str, typer.Argument(help="The parameter to vary, and its range.", metavar="NAME=LO:HI")],
) -> None:
    """Follow an equilibrium, and locate folds, branch points and Hopf points.

    \b
    Example:
      chaoslab branch lorenz rho=0.5:30 --start 8,8,27 --plot branch.png
    """
    ((parameter, span),) = values.named([along], "branch", values.span).items()
    run("branch", flags, parameter=parameter, span=span)


@with_flags(*ONLY_FOR_SWEEPS)
def cycle(
    flags: Flags,
    period: Annotated[float | None, option("A guess of the period, to find an unstable cycle too.", "T")] = None,
) -> None:
    """Refine a periodic orbit, with its period and Floquet multipliers.

    \b
    Example:
      chaoslab cycle lorenz --period 1.56 --plot cycle.png
    """
    run("cycle", flags, period=period)


def plot(
    result: Annotated[Path, typer.Argument(help="A .nc or .zarr result, finished or not.", metavar="RESULT")],
    output: Annotated[
        Path | None, option("The figure. Default: the result's name with .png.", "FILE", "-o", "--output", "--plot")
    ] = None,
    kind: Kind = None,
    components: Components = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Draw a saved result.

    \b
    Example:
      chaoslab plot ali-ahmad-map.nc --kind regime -o regimes.pdf
    """
    from ..sweep.files import open_result
    from .text import announce, print_json

    with open_result(result) as dataset:
        path = output or result.parent / f"{result.stem}.png"
        check_figure(path, overwrite, dataset.attrs["diagnostic"], kind)
        draw(dataset, path, kind, components)
    if as_json:
        print_json({"files": {"figure": str(path)}})
    else:
        announce({"figure": path})


def systems(
    name: Annotated[str | None, typer.Argument(help="A system to show in full.", metavar="[SYSTEM]")] = None,
    as_json: AsJson = False,
) -> None:
    """List the built-in systems, or show one's equations, values and source.

    \b
    Example:
      chaoslab systems ali-ahmad
    """
    from .listing import show_catalogue, show_system

    if name:
        show_system(cl.load(name), as_json)
    else:
        show_catalogue(as_json)


COMMANDS = (map, lyapunov, trajectory, sensitivity, maxima, section, basins, equilibria, branch, cycle, plot, systems)
