"""The error and the warning that chaoslab raises, and the checks of single values that raise them."""

import difflib
import math
import sys
import warnings
from collections.abc import Iterable
from typing import Any


class ChaoslabError(ValueError):
    """A mistake in a call or a model file, or a search that failed. The message says how to mend it."""


class ChaoslabWarning(UserWarning):
    """A result that needs a second look, or a model file that could be read in two ways."""


def warn(message: str) -> None:
    """Warn at the line that called into chaoslab."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("chaoslab."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ChaoslabWarning, stacklevel=level)


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the nearest match."""
    spellings = {choice.lower(): choice for choice in known}
    if not spellings:
        return f"Unknown {kind} {name!r}: there are none. Declare it first."
    nearest = difflib.get_close_matches(str(name).lower(), spellings, n=1, cutoff=0.5)
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    choices = list(spellings.values())
    return f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices[:24])}{', …' * (len(choices) > 24)}."


def finite(what: str, value: Any) -> float:
    try:
        if isinstance(value, str | bytes) or any(getattr(value, name, 0) for name in ("ndim", "imag")):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ChaoslabError(f"{what} must be one real number, not {value!r:.60}.") from None
    if not math.isfinite(number):
        raise ChaoslabError(f"{what} is {'NaN' if math.isnan(number) else 'infinite'}. Give a finite number.")
    return number


def above_zero(what: str, value: Any) -> float:
    number = finite(what, value)
    if number <= 0:
        raise ChaoslabError(f"{what} must be above zero, not {number:g}.")
    return number


def whole(what: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    number = finite(what, value)
    if isinstance(value, bool) or number != int(number) or not least <= number <= most:
        bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most:.0f}"
        raise ChaoslabError(f"{what} must be a whole number {bounds}, not {value!r}.")
    return int(number)


def interval(what: str, ends: Any) -> tuple[float, float]:
    """A pair (low, high) of different finite numbers, in either order."""
    try:
        first, second = ends
    except (TypeError, ValueError):
        raise ChaoslabError(f"{what} must be a pair (low, high), not {ends!r:.60}.") from None
    low, high = sorted([finite(what, first), finite(what, second)])
    if low == high:
        raise ChaoslabError(f"{what} is empty. Give two different ends.")
    return low, high
