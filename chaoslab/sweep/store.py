"""A Zarr store that is filled chunk by chunk, and can be resumed. docs/format.md describes it."""

import contextlib
import json
import math
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
import zarr

from ..errors import ChaoslabError
from ..version import FORMAT
from .files import LEDGER, consolidate, is_vacant, replacing, sole_writer, write_zarr, writing
from .grid import Region
from .plan import Block, Plan


def _checksum(block: Block) -> int:
    """Never 0, which marks a chunk that is not finished."""
    total = 0
    for name in sorted(block):
        values = block[name]
        # Zarr leaves out a chunk that is all NaN, and NaNs differ in their bits.
        values = np.where(np.isnan(values), np.nan, values) if values.dtype.kind == "f" else values
        total = zlib.crc32(values.tobytes(), total)
    return total + 1


class Store:
    def __init__(self, path: Path, plan: Plan) -> None:
        self.path, self.plan = path, plan
        self.arrays = {name: zarr.open_array(path / name, mode="r+") for name in plan.fields}
        self.checksums = zarr.open_array(path / LEDGER / "checksum", mode="r+")
        self.chunk = self.arrays["status"].chunks

    def _entry(self, region: Region) -> tuple[int, ...]:
        return tuple(span.start // size for span, size in zip(region, self.chunk))

    def finished(self, region: Region) -> Block | None:
        """A chunk's values, if it was written whole and still reads back the same."""
        try:
            if not (expected := self.checksums[self._entry(region)]):
                return None
            block = {name: np.asarray(array[region]) for name, array in self.arrays.items()}
        except Exception:  # each codec has its own error for a torn file
            return None
        return block if _checksum(block) == expected else None

    def write(self, region: Region, block: Block) -> None:
        with writing(self.path, "Finished chunks are kept: mend that, and run the same again to resume."):
            for name in sorted(block, key=lambda name: name == "status"):
                self._replace(name, region, block[name])
            self.checksums[self._entry(region)] = _checksum(block)

    def _replace(self, name: str, region: Region, values: np.ndarray) -> None:
        array = self.arrays[name]
        # Zarr reads an edge chunk before it rewrites it, which a torn file would prevent.
        entry = self._entry(region) + (0,) * (array.ndim - len(region))
        (self.path / name / array.metadata.encode_chunk_key(entry)).unlink(missing_ok=True)
        array[region] = values

    def result(self) -> xr.Dataset:
        return xr.open_zarr(self.path, chunks=None)


@contextlib.contextmanager
def open_store(path: Path, plan: Plan, chunk: tuple[int, ...], overwrite: bool) -> Iterator[Store]:
    with sole_writer(path):
        with writing(path):
            if overwrite or is_vacant(path):
                _create(path, plan, chunk)
            else:
                _check_same_sweep(path, plan)
            store = Store(path, plan)
        yield store


def _create(path: Path, plan: Plan, chunk: tuple[int, ...]) -> None:
    skeleton = plan.skeleton()
    with replacing(path) as draft:
        write_zarr(skeleton, draft)
        group = zarr.open_group(draft, mode="r+", use_consolidated=False)
        for name, field in plan.fields.items():
            group.create_array(
                name,
                shape=plan.grid.shape + plan.tail(name),
                chunks=chunk + plan.tail(name),
                dtype=field.dtype,
                fill_value=field.missing,
                dimension_names=plan.dims(name),
                attributes={key: np.asarray(value).tolist() for key, value in field.all_attrs.items()},
            )
        counts = tuple(math.ceil(size / step) for size, step in zip(plan.grid.shape, chunk))
        group.create_group(LEDGER).create_array("checksum", shape=counts, chunks=(1,) * len(counts), dtype="int64")
        consolidate(draft)


def _check_same_sweep(path: Path, plan: Plan) -> None:
    remedy = "Choose another path, or replace it with overwrite=True (--overwrite)."
    try:
        stored = xr.open_zarr(path, chunks=None, consolidated=True)
        version = stored.attrs["chaoslab_format"]
        zarr.open_array(path / LEDGER / "checksum", mode="r")
    except Exception:
        raise ChaoslabError(f"{path} exists, and is not a sweep that chaoslab can resume. {remedy}") from None
    if version > FORMAT:
        raise ChaoslabError(f"{path} has format {version}, from a newer chaoslab. Upgrade to resume it. {remedy}")
    if differences := list(_differences(stored, plan)):
        raise ChaoslabError(f"{path} holds another sweep: {'; '.join(differences[:4])}. {remedy}")


def _differences(stored: xr.Dataset, plan: Plan) -> Iterator[str]:
    old, new = stored.attrs, plan.attrs
    # A fingerprint changes with the libraries, so across versions the text of the equations has to do.
    same_tools = old["versions"] == new["versions"]
    if any(old[key] != new[key] for key in ("kind", "fingerprint" if same_tools else "equations")):
        yield f"its equations are other ones, those of {old['system']!r} when it was made"
    if old["diagnostic"] != new["diagnostic"]:
        yield f"it holds {old['diagnostic']}, not {new['diagnostic']}"
        return
    for group in ("params", "start", "options"):
        was, now = json.loads(old[group]), json.loads(new[group])
        for key in was | now:
            if was.get(key) != now.get(key):
                yield f"{key} is {was.get(key, 'swept')} there and {now.get(key, 'swept')} here"
    if old["backend"] != new["backend"]:
        yield f"backend is {old['backend']} there and {new['backend']} here"
    if stored["status"].dims != plan.dims("status"):
        yield f"it sweeps {stored['status'].dims}, not {plan.dims('status')}"
    for name, coord in plan.skeleton().coords.items():
        if name not in stored.coords or not np.array_equal(stored[name].values, coord.values):
            yield f"the values of {name} differ"


def add_summary(store: str | os.PathLike[str], summary: xr.Dataset) -> xr.Dataset:
    """Put variables that were derived from a finished sweep beside it, and open the whole."""
    path = Path(store)
    with sole_writer(path), writing(path), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        write_zarr(summary, draft := Path(folder) / "summary")
        for name in map(str, summary.variables):
            shutil.rmtree(path / name, ignore_errors=True)
            (draft / name).rename(path / name)
        consolidate(path)
    return xr.open_zarr(path, chunks=None)
