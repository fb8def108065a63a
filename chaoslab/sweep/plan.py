"""Everything that a sweep needs to know about a diagnostic."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from ..backends.machine import Stop
from .grid import Grid

Block = dict[str, np.ndarray]  # each variable, with a chunk's cells as its first axis
Compute = Callable[[np.ndarray, Stop], Block]


@dataclass(frozen=True)
class Field:
    """A variable of the result, and the dimensions it has after the swept ones."""

    long_name: str
    dims: tuple[str, ...] = ()
    dtype: Any = np.float64
    missing: Any = np.nan  # what an unfinished cell holds
    attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def all_attrs(self) -> dict[str, Any]:
        return {"long_name": self.long_name, **self.attrs}


@dataclass(frozen=True)
class Plan:
    grid: Grid
    compute: Compute
    fields: dict[str, Field]  # one of them is "status"
    coords: dict[str, xr.Variable]  # of the fields' own dimensions
    attrs: dict[str, Any]
    working_bytes: int  # of a cell, while it is computed
    chunk_cells: tuple[int, int]  # the fewest and the most that suit the hardware

    def tail(self, name: str) -> tuple[int, ...]:
        return tuple(self.coords[dim].size for dim in self.fields[name].dims)

    def dims(self, name: str) -> tuple[str, ...]:
        return (*self.grid.sizes, *self.fields[name].dims)

    @property
    def cell_bytes(self) -> int:
        return sum(math.prod(self.tail(name)) * np.dtype(f.dtype).itemsize for name, f in self.fields.items())

    def skeleton(self) -> xr.Dataset:
        return xr.Dataset(coords=self.grid.coords | self.coords, attrs=self.attrs)
