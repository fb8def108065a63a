"""The entry point: help, errors without tracebacks, and exit codes."""

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from ..errors import ChaoslabError, ChaoslabWarning
from ..version import __version__
from .commands import COMMANDS

BAD_INPUT, INTERRUPTED = 2, 130

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
for _command in COMMANDS:
    app.command()(_command)


@app.callback(invoke_without_command=True)
def _chaoslab(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Find out whether equations are chaotic, where in parameter space, and how sure that is.

    \b
    Example:
      chaoslab map ali-ahmad
      chaoslab lyapunov model.ode --set rho=28

    \b
    Exit codes:
      0    finished, whatever the verdicts and the cells' statuses
      1    a fault in chaoslab itself
      2    bad input, a file that cannot be written, or a search that did not converge
      130  stopped by Ctrl-C
    """
    if version or context.invoked_subcommand is None:
        print(f"chaoslab {__version__}" if version else context.get_help())
        raise typer.Exit


def execute(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit code."""
    said = set()

    def say_once(message: Any, *_: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ChaoslabWarning)
        warnings.showwarning = say_once  # type: ignore[assignment]
        try:
            app(list(arguments), prog_name="chaoslab")
        except SystemExit as done:
            interrupt = done.__context__
            while interrupt and not isinstance(interrupt, KeyboardInterrupt):
                interrupt = interrupt.__context__
            if interrupt:
                print(*getattr(interrupt, "__notes__", ["Stopped."]), file=sys.stderr)
            return INTERRUPTED if interrupt else int(done.code or 0)
        except ChaoslabError as error:
            print(f"Error: {error}", file=sys.stderr)
    return BAD_INPUT


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Greek names on a console that has none
    code = execute(sys.argv[1:])
    with contextlib.suppress(BrokenPipeError):
        sys.stdout.flush()
        sys.stderr.flush()
    if code == INTERRUPTED:
        os._exit(code)  # threads may still be compiling, and must not be waited for
    sys.exit(code)
