"""Compiled kernels on disk. An entry that is missing, damaged or not ours is compiled again."""

import contextlib
import functools
import hashlib
import os
import tempfile
from importlib.metadata import version
from pathlib import Path

import platformdirs

from ...tracing import digest

_ENTRIES_KEPT = 500


def _folder() -> Path | None:
    chosen = os.environ.get("CHAOSLAB_CACHE")
    if chosen is None:
        return platformdirs.user_cache_path("chaoslab")
    return Path(chosen) if chosen else None


@functools.cache
def _toolchain() -> str:
    """Changes with any of the source that shapes a kernel."""
    package = Path(__file__).parents[2]
    sources = [path.read_bytes() for path in sorted(package.rglob("*.py"))]
    return digest(hashlib.sha256(b"".join(sources)).hexdigest(), *map(version, ("jax", "diffrax", "llvmlite")))


def _seal(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def key_for(*parts: object) -> str:
    return digest(_toolchain(), *parts)


def read(key: str) -> bytes | None:
    if (folder := _folder()) is None:
        return None
    try:
        with open(folder / f"{key}.kernel", "rb") as file:
            # An entry is machine code, so one that somebody else could have written is not run.
            facts = os.fstat(file.fileno())
            if hasattr(os, "getuid") and (facts.st_uid != os.getuid() or facts.st_mode & 0o022):
                return None
            seal, payload = file.read(32), file.read()
    except OSError:
        return None
    return payload if seal == _seal(key, payload) else None


def write(key: str, payload: bytes) -> None:
    if (folder := _folder()) is None:
        return
    with contextlib.suppress(OSError):  # a read-only or full disk only costs a compilation
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder, suffix=".kernel", delete=False) as file:
            file.write(_seal(key, payload) + payload)
        os.replace(file.name, folder / f"{key}.kernel")
        for stale in sorted(folder.glob("*.kernel"), key=os.path.getmtime)[:-_ENTRIES_KEPT]:
            stale.unlink()
