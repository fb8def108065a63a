"""Named values, some of them arrays, as a grid of cells that is never held in memory whole."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..errors import ChaoslabError, finite

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Grid:
    columns: dict[str, xr.Variable]  # every value, in the order of a cell's row
    sizes: dict[str, int]
    coords: dict[str, xr.Variable]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    def chunk_shape(self, cells: int) -> tuple[int, ...]:
        """A block of at most this many cells, filled from the last dimension."""
        shape = []
        for size in reversed(self.shape):
            shape.append(math.ceil(size / math.ceil(size / max(1, cells))))
            cells //= size
        return tuple(reversed(shape))

    def regions(self, chunk: Sequence[int]) -> Iterator[Region]:
        spans = [[slice(i, min(i + step, n)) for i in range(0, n, step)] for n, step in zip(self.shape, chunk)]
        return itertools.product(*spans)

    def rows(self, region: Region) -> np.ndarray:
        """One row of values for each cell of a region."""
        window, shape = dict(zip(self.sizes, region)), region_shape(region)
        rows = np.empty((*shape, len(self.columns)))
        for index, column in enumerate(self.columns.values()):
            if column.ndim:
                part = column.isel({dim: window[str(dim)] for dim in column.dims})
                column = part.set_dims(dict(zip(self.sizes, shape)))
            rows[..., index] = column.values
        return rows.reshape(-1, len(self.columns))


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)


def make_grid(defaults: Mapping[str, float], given: Mapping[str, Any], taken: Collection[str]) -> Grid:
    """Dimensions follow the order of `given`. `taken` holds the names that the result uses for itself."""
    columns = {name: xr.Variable((), value) for name, value in defaults.items()}
    sizes: dict[str, int] = {}
    coords: dict[str, xr.Variable] = {}
    for name, value in given.items():
        label = f"param_{name}" if name in taken else name
        column = columns[name] = _column(label, value)
        for dim, size in zip(map(str, column.dims), column.shape):
            if dim in taken:
                raise ChaoslabError(f"The result has its own {dim!r}. Rename that dimension of {name}.")
            if sizes.setdefault(dim, size) != size:
                raise ChaoslabError(
                    f"{name} has {size} values along {dim!r}, and another has {sizes[dim]}. Match them."
                )
        if not column.ndim:
            continue
        carried = value.coords.items() if isinstance(value, xr.DataArray) else ()
        for key, coord in carried:
            if coord.ndim and key not in taken and (key == label or key not in given):
                plain = xr.Variable(coord.dims, coord.values, coord.attrs)
                if not coords.setdefault(str(key), plain).equals(plain):
                    raise ChaoslabError(
                        f"{name} has other {key!r} coordinates than an earlier array. Align them first."
                    )
        coords[label] = column
    for name, coord in coords.items():
        if name in sizes and coord.dims != (name,):
            raise ChaoslabError(f"{name!r} names both a swept value and another dimension. Rename the dimension.")
    return Grid(columns, sizes, coords)


def _column(name: str, value: Any) -> xr.Variable:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.ndim == 0:
        return xr.Variable((), finite(name, value))
    if array.dtype.kind not in "biuf":
        raise ChaoslabError(f"{name} must hold real numbers, not {array.dtype}.")
    if array.size == 0:
        raise ChaoslabError(f"{name} is an empty axis. Give it at least one value.")
    if not np.isfinite(array).all():
        raise ChaoslabError(f"{name} holds NaN or infinity. Give finite numbers only.")
    if array.ndim > 1 and not isinstance(value, xr.DataArray):
        raise ChaoslabError(
            f"{name} has {array.ndim} dimensions. Give a 1-D array, or name them in an xarray.DataArray."
        )
    dims = value.dims if isinstance(value, xr.DataArray) else (name,)
    return xr.Variable(dims, array.astype(float), {"long_name": name})
