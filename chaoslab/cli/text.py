"""Numbers, tables and JSON as plain text."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np


def brief(value: Any, digits: int = 7) -> str:
    if isinstance(value, str):
        return value
    if np.ndim(value):
        return ", ".join(brief(part, digits) for part in np.asarray(value)[:8]) + ", ..." * (len(value) > 8)
    number = complex(value)
    return f"{number.real + 0:.{digits}g}" + (f"{number.imag:+.{digits}g}i" if abs(number.imag) > 0 else "")


def measured(value: float, error: float) -> str:
    """Rounded to the digits that the uncertainty supports."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return "undefined" if math.isnan(value) else f"{value:+.6g}" + " +/- inf" * (error == math.inf)
    places = 1 - math.floor(math.log10(error))
    if 0 <= places < 11:
        return f"{round(value, places) + 0:+.{places}f} +/- {error:.{places}f}"
    return f"{value:+.8g} +/- {error:.2g}"


def print_table(head: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    lines = [list(head), *([brief(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths)).rstrip())


def announce(files: Mapping[str, Path]) -> None:
    for kind, path in files.items():
        print(f"Wrote the {kind} to {path}")


def print_json(value: Any) -> None:
    print(json.dumps(_strict(value), allow_nan=False))


def _strict(value: Any) -> Any:
    """JSON has no NaN, infinity or complex number."""
    if isinstance(value, dict):
        return {key: _strict(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_strict(part) for part in value]
    if isinstance(value, complex):
        return _strict({"real": value.real, "imag": value.imag})
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value
