"""Results on disk. A file appears whole or not at all, and nothing that is not a result is replaced unasked."""

import contextlib
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from ..errors import ChaoslabError
from .table import is_table, write_table

LEDGER = "ledger"
RESULT_SUFFIXES = (".nc", ".zarr", ".csv")


def save(result: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a result as `.nc`, `.zarr` or `.csv`, and return the path.

    An earlier result at the path is replaced. Anything else, a resumable store included, needs `overwrite=True`.
    """
    if not isinstance(result, xr.Dataset):
        raise ChaoslabError(f"save takes a result, which is an xarray.Dataset, and then a path, not {result!r:.40}.")
    path = Path(path)
    check_result_path(path, overwrite)
    result = result.drop_encoding()
    with sole_writer(path), writing(path), replacing(path) as draft:
        if path.suffix.lower() == ".csv":
            write_table(result, draft)
        elif path.suffix.lower() == ".zarr":
            write_zarr(result, draft)
            consolidate(draft)
        else:
            packed = {name: {"zlib": True} for name, v in result.data_vars.items() if v.ndim and v.dtype.kind in "fiub"}
            result.to_netcdf(draft, engine="h5netcdf", encoding={k: v for k, v in packed.items() if result[k].size})
    return path


def open_result(path: Path) -> xr.Dataset:
    if not path.exists():
        raise ChaoslabError(f"There is no {path}. Check the path, which starts from the current folder.")
    try:
        result = xr.open_zarr(path, chunks=None) if path.is_dir() else xr.open_dataset(path, engine="h5netcdf")
    except Exception:
        result = xr.Dataset()
    if "chaoslab_format" not in result.attrs:
        result.close()
        raise ChaoslabError(f"{path} is not a chaoslab result. Give a .nc or .zarr that chaoslab wrote.")
    return result


def check_result_path(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in RESULT_SUFFIXES:
        raise ChaoslabError(f"Cannot tell the format of {path}. End the name in {', '.join(RESULT_SUFFIXES)}.")
    check_writable(path, overwrite or is_vacant(path) or _holds_saved_result(path))


def check_writable(path: Path, may_replace: bool) -> None:
    if not may_replace:
        raise ChaoslabError(f"{path} holds something else. Choose another path, or pass overwrite=True (--overwrite).")
    with writing(path), tempfile.TemporaryFile(dir=path.parent):
        pass


def _holds_saved_result(path: Path) -> bool:
    try:
        if path.suffix.lower() == ".csv":
            return is_table(path)
        open_result(path).close()
    except (ChaoslabError, OSError):
        return False
    return not (path / LEDGER).exists()


def is_vacant(path: Path) -> bool:
    return not path.exists() or (not any(path.iterdir()) if path.is_dir() else path.stat().st_size == 0)


@contextlib.contextmanager
def writing(path: Path, remedy: str = "Choose a folder that exists, has room and can be written to.") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ChaoslabError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Hold the lock on a path. The system frees it when the process dies, however that happens."""
    import filelock

    path = path.resolve()
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"), blocking=False)
    check_writable(path, may_replace=True)
    with writing(path):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise ChaoslabError(f"Another run is writing {path}. Wait for it, or choose another path.") from None
    try:
        yield
    finally:
        # Removed while held: filelock notices when the file that it has locked is gone, and tries again.
        with contextlib.suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft path, which takes the place of `path` once it is complete."""
    path = path.resolve()
    if path.is_dir() and Path.cwd().is_relative_to(path):
        raise ChaoslabError(f"{path} holds the current folder, and is never replaced. Choose another path.")
    folder = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
    try:
        yield (draft := folder / path.name)
        if path.is_dir() or (draft.is_dir() and path.exists()):
            path.rename(folder / f"{path.name}.old")
        draft.replace(path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_zarr(result: xr.Dataset, path: Path) -> None:
    # Zarr 3 specifies strings of any length, and not NumPy's fixed-width ones.
    result = result.copy()
    for name, variable in list(result.variables.items()):
        attrs = {key: v.tolist() if isinstance(v, np.ndarray) else v for key, v in variable.attrs.items()}
        if variable.dtype.kind in "UO":
            result[name] = xr.Variable(variable.dims, variable.values.astype(np.dtypes.StringDType()), attrs)
        result[name].attrs = attrs
    result.to_zarr(path, mode="w-", consolidated=False, zarr_format=3)


def consolidate(path: Path) -> None:
    import zarr

    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Consolidated metadata"
        )  # xarray expects it, and Zarr 3 calls it an extension
        zarr.consolidate_metadata(path)
