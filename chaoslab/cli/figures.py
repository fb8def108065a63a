"""Writing figures. One that chaoslab drew is replaced, and any other file is kept."""

from pathlib import Path
from typing import Any

import chaoslab as cl

from ..errors import ChaoslabError
from . import values

_SUFFIXES = (".png", ".pdf", ".svg")
_SIGNATURE = "Drawn by chaoslab"


def check_figure(path: Path, overwrite: bool, diagnostic: str, kind: str | None) -> None:
    from ..sweep.files import check_writable, is_vacant

    if path.suffix.lower() not in _SUFFIXES:
        raise ChaoslabError(f"Cannot tell the format of {path}. End the name in {', '.join(_SUFFIXES)}.")
    check_writable(path, overwrite or is_vacant(path) or _is_ours(path))
    if kind:
        from ..plots.dispatch import drawer

        drawer(diagnostic, kind)


def _is_ours(path: Path) -> bool:
    try:
        return _SIGNATURE.encode() in path.read_bytes()
    except OSError:
        return False


def draw(result: Any, path: Path, kind: str | None, components: str | None) -> Path:
    import matplotlib.pyplot as plt

    from ..sweep.files import replacing, writing

    plt.switch_backend("Agg")
    figure = cl.plot(result, kind=kind, components=values.names(components) if components else None)
    with writing(path), replacing(path) as draft:
        figure.savefig(draft, dpi=200, metadata={"Creator": _SIGNATURE})
    plt.close(figure)
    return path
