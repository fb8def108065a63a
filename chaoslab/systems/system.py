"""Flows and maps: a function with named variables and parameters."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any, ClassVar, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import ChaoslabError, finite, unknown

Function = Callable[[Any, Any, Any], Any]


class _Parameters(dict[str, Any]):
    def __missing__(self, name: str) -> NoReturn:
        raise ChaoslabError(f"The function reads a name that is not in params. {unknown('parameter', name, self)}")


@dataclass(frozen=True)
class FileDetails:
    """What a model file says beyond its equations."""

    text: str
    outputs: Function  # (t, u, p) -> {name: value}
    output_names: tuple[str, ...]
    time: float
    transient: float
    jumps: str  # the warning for equations that jump with the state, or ""


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """The part that `Flow` and `Map` share."""

    discrete: ClassVar[bool]

    function: Function
    start: Mapping[str, float]
    params: Mapping[str, float] = field(default_factory=dict)
    _: KW_ONLY
    name: str = ""
    source: str = ""
    plane: Mapping[str, Any] = field(default_factory=dict)
    positive: bool | Iterable[str] | None = None
    _file: FileDetails | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ChaoslabError("The first argument must be a function f(t, u, p). For a name or a file, use cl.load.")
        settled = {
            "start": _named_numbers("start", self.start),
            "params": _named_numbers("params", {} if self.params is None else self.params),
            "name": self.name or getattr(self.function, "__name__", "system").strip("<>"),
        }
        for key, value in settled.items():
            object.__setattr__(self, key, value)
        if not self.start:
            raise ChaoslabError("start is empty. Name each variable, as in start={'x': 1.0}.")
        plane = {self._spelling("parameter", key): tuple(map(float, axis)) for key, axis in self.plane.items()}
        object.__setattr__(self, "plane", MappingProxyType(plane))
        object.__setattr__(self, "positive", self._variable_set(self.positive))
        self._check_function()

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.start)

    @property
    def equations(self) -> str:
        """The text of the model, as far as it can be found."""
        if self._file:
            return self._file.text
        try:
            return textwrap.dedent(inspect.getsource(self.function)).strip()
        except (OSError, TypeError):
            return f"{self.name} (source not available)"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, start={dict(self.start)}, params={dict(self.params)})"

    def __getstate__(self) -> dict[str, Any]:
        return {key: dict(v) if isinstance(v, MappingProxyType) else v for key, v in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({key: MappingProxyType(v) if isinstance(v, dict) else v for key, v in state.items()})

    def _evaluate(self, t: Any, u: jax.Array, values: jax.Array) -> jax.Array:
        """The function with the parameters as a vector, and its result as an array like `u`."""
        result = self.function(t, u, _Parameters(zip(self.params, values)))
        if result is None or isinstance(result, Mapping | str):
            raise ChaoslabError(f"The function returns {type(result).__name__}. Return an array, a list or a tuple.")
        if isinstance(result, list | tuple):
            result = [jnp.squeeze(jnp.asarray(part)) for part in result]
        array = jnp.atleast_1d(jnp.asarray(result))
        if array.shape != u.shape:
            raise ChaoslabError(
                f"The function returns shape {array.shape}, but start has {len(u)} variable(s). "
                "Return one value for each, in the order of start."
            )
        if jnp.iscomplexobj(array):
            raise ChaoslabError("The function returns complex numbers. Make real and imaginary parts two variables.")
        return array.astype(u.dtype)

    def _spelling(self, kind: str, name: object) -> str:
        """The declared spelling of a "parameter" or a "variable". Names from a model file match in any case."""
        known, other = (self.params, self.start) if kind == "parameter" else (self.start, self.params)
        for choice in known:
            if choice == name or (self._file and choice.casefold() == str(name).casefold()):
                return choice
        home = "start (--start)" if kind == "parameter" else "params (--set)"
        raise ChaoslabError(unknown(kind, name, known) + f" {name!r} belongs in {home}." * (name in other))

    def _variable_set(self, names: Any) -> tuple[str, ...] | None:
        if names is None:
            return None
        if isinstance(names, bool):
            return self.variables if names else ()
        if not isinstance(names, Iterable):
            raise ChaoslabError(f"positive must be True, False or the names of variables, not {names!r}.")
        return tuple(self._spelling("variable", name) for name in ([names] if isinstance(names, str) else names))

    def _check_function(self) -> None:
        try:
            with jax.enable_x64(True):
                jax.eval_shape(self._evaluate, 0.0, np.zeros(len(self.start)), np.zeros(len(self.params)))
        except ChaoslabError:
            raise
        except Exception as error:
            raise ChaoslabError(f"{self.name}: {_diagnose(error, len(self.start))}") from error


class Flow(System):
    """Differential equations du/dt = function(t, u, p), written with `jax.numpy`.

    `start` names the variables, in the order of `u`, and gives their first values; `params` fills the dict `p`.
    `plane` gives the values of the parameters that `chaoslab map` sweeps. `positive` names the populations,
    the variables that never cross zero; by default they are inferred.
    """

    discrete = False


class Map(System):
    """An iteration u[t+1] = function(t, u[t], p). The arguments are those of `Flow`."""

    discrete = True


def _named_numbers(what: str, values: Any) -> Mapping[str, float]:
    if not isinstance(values, Mapping) or not all(isinstance(key, str) and key for key in values):
        raise ChaoslabError(f"{what} must be a dict from names to numbers, such as {{'x': 1.0}}, not {values!r:.60}.")
    return MappingProxyType({key: finite(f"{what}[{key!r}]", value) for key, value in values.items()})


def _diagnose(error: Exception, dimension: int) -> str:
    detail = f"{type(error).__name__}: {(str(error).splitlines() or [''])[0][:200]}"
    if isinstance(error, jax.errors.TracerBoolConversionError):
        return "a Python if, while, min or max cannot depend on u, t or p. Use jnp.where, jnp.minimum or jnp.maximum."
    if isinstance(error, jax.errors.TracerArrayConversionError) or "with a sequence" in detail:
        return "the function uses NumPy on u, t or p. Use jax.numpy: import jax.numpy as jnp, and jnp.sin for np.sin."
    if isinstance(error, jax.errors.ConcretizationTypeError | jax.errors.TracerIntegerConversionError):
        return "the function uses math, float() or int() on u, t or p. Use jax.numpy, as in jnp.sin for math.sin."
    if "positional argument" in detail:
        return f"the function must take three arguments, (t, u, p). {detail}"
    if "values to unpack" in detail:
        return f"start has {dimension} variable(s), and the function unpacks another number from u or p. {detail}"
    return f"the function failed when called as f(t, u, p), with u an array and p a dict. {detail}"
