"""A result as one CSV table, with the variables' names and exponents spread over columns."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

_SPREAD = ("component", "exponent", "mode")
_MARK = "chaoslab_format"


def is_table(path: Path) -> bool:
    with open(path, "rb") as file:
        return file.readline(2**20).rstrip().endswith(_MARK.encode())


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def _columns(name: str, array: xr.DataArray) -> Iterator[tuple[str, xr.Variable]]:
    spread = [dim for dim in array.dims if dim in _SPREAD]
    for at in np.ndindex(*(array.sizes[dim] for dim in spread)):
        label = "_".join([name, *(str(array[dim].values[i]) for dim, i in zip(spread, at))])
        column = array.variable.isel(dict(zip(spread, at)))
        if "flag_meanings" in array.attrs:
            words = dict(zip(np.atleast_1d(array.attrs["flag_values"]).tolist(), array.attrs["flag_meanings"].split()))
            column = xr.Variable(column.dims, np.vectorize(lambda v, w=words: w.get(v, ""), [object])(column.values))
        if column.dtype.kind == "c":
            yield from ((f"{label}_real", column.real), (f"{label}_imag", column.imag))
        else:
            yield label, column


def write_table(result: xr.Dataset, path: Path) -> None:
    """Variables whose dimensions nest share rows. Those that do not, such as points and events, follow each other."""
    names = [*(name for name in result.coords if name not in _SPREAD), *result.data_vars]
    columns = dict(itertools.chain.from_iterable(_columns(str(name), result[name]) for name in names))
    shapes = {frozenset(column.dims): column.sizes for column in columns.values()}
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*map(_as_text, columns), _MARK])
        for dims, sizes in shapes.items():
            if any(dims < other for other in shapes):
                continue
            views = [c.set_dims(dict(sizes)).values.flat if dims >= set(c.dims) else None for c in columns.values()]
            for _ in range(int(np.prod(list(sizes.values())))):
                cells = ["" if view is None else _as_text(next(view)) for view in views]
                writer.writerow([*cells, result.attrs.get(_MARK, "")])
