"""The flags that commands share, each defined once."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def option(text: str, metavar: str | None = None, *names: str) -> Any:
    return Option(*names, help=text, metavar=metavar, show_default=False)


Overwrite = Annotated[bool, option("Replace whatever is at an output's path.", None, "--overwrite")]
Kind = Annotated[str | None, option("Another figure: regime (for maps) or series (for orbits).", "NAME")]
Components = Annotated[str | None, option("The variables to draw.", "X,Y")]
AsJson = Annotated[bool, option("Print JSON, for scripts.", None, "--json")]


@dataclass
class Flags:
    system: Annotated[str, Argument(help="A catalogue name, model.ode or model.py:name.", metavar="SYSTEM")]
    params: Annotated[
        list[str] | None, option("A parameter: a number, lo:hi:count or a,b,c. Repeatable.", "NAME=VALUE", "--set")
    ] = None
    start: Annotated[list[str] | None, option("A start value, written like --set.", "NAME=VALUE")] = None
    time: Annotated[float | None, option("Time after the transient. Chosen for you by default.", "T")] = None
    transient: Annotated[float | None, option("Time to discard first.", "T")] = None
    rtol: Annotated[float | None, option("Relative tolerance of a step.", "TOL")] = None
    atol: Annotated[float | None, option("Absolute tolerance. By default it follows each variable.", "TOL")] = None
    solver: Annotated[str | None, option("A Diffrax solver, such as Kvaerno5 for stiff equations.", "NAME")] = None
    max_steps: Annotated[float | None, option("Steps allowed to each cell.", "N")] = None
    dtype: Annotated[str | None, option("float64 (the default) or float32.", "NAME")] = None
    positive: Annotated[str | None, option("The populations: names, all or none. Inferred by default.", "X,Y")] = None
    backend: Annotated[str | None, option("auto (the default), simd or xla.", "NAME")] = None
    workers: Annotated[int | None, option("Start a local Dask cluster of this many processes.", "N")] = None
    scheduler: Annotated[str | None, option("Join the Dask cluster at this address.", "ADDRESS")] = None
    output: Annotated[
        Path | None, option("Save as .nc, .csv or .zarr. A .zarr sweep can be resumed.", "FILE", "-o", "--output")
    ] = None
    plot: Annotated[Path | None, option("Draw a figure: .png, .pdf or .svg.", "FILE")] = None
    kind: Kind = None
    components: Components = None
    overwrite: Overwrite = False
    as_json: AsJson = False
    progress: Annotated[bool | None, option("Show progress on stderr.", None, "--progress/--no-progress")] = None


ONLY_FOR_SWEEPS = ("time", "dtype", "workers", "scheduler", "progress")
ONLY_FOR_ORBITS = (*ONLY_FOR_SWEEPS, "transient", "rtol", "atol", "solver", "max_steps", "backend")


def with_flags(*left_out: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the shared flags after its own. It receives them as its first argument."""
    names = [field.name for field in fields(Flags) if field.name not in left_out]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command, assigned=("__name__", "__doc__"))
        def called(**given: Any) -> None:
            shared = Flags(**{name: given.pop(name) for name in names})
            command(shared, **given)

        system, *shared = (inspect.signature(Flags).parameters[name] for name in names)
        own = list(inspect.signature(command).parameters.values())[1:]
        called.__signature__ = inspect.Signature([system, *own, *shared])  # type: ignore[attr-defined]
        called.__annotations__ = {parameter.name: parameter.annotation for parameter in [system, *own, *shared]}
        return called

    return decorate
