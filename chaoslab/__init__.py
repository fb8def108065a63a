"""chaoslab: whether equations are chaotic, where in parameter space, and how sure that is."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from .errors import ChaoslabError, ChaoslabWarning
from .labels import Regime, Status
from .version import __version__

if TYPE_CHECKING:
    from .bifurcation.branch import branch
    from .bifurcation.cycle import cycle
    from .bifurcation.equilibria import equilibria
    from .diagnostics.basins import basins
    from .diagnostics.lyapunov import lyapunov
    from .diagnostics.maxima import maxima
    from .diagnostics.section import section
    from .diagnostics.sensitivity import sensitivity
    from .diagnostics.trajectory import trajectory
    from .plots.dispatch import plot
    from .sweep.files import save
    from .systems.loading import catalogue, load
    from .systems.system import Flow, Map

__all__ = [
    "ChaoslabError",
    "ChaoslabWarning",
    "Flow",
    "Map",
    "Regime",
    "Status",
    "__version__",
    "basins",
    "branch",
    "catalogue",
    "cycle",
    "equilibria",
    "load",
    "lyapunov",
    "maxima",
    "plot",
    "save",
    "section",
    "sensitivity",
    "trajectory",
]

# These load on first use, so that `chaoslab --help` does not wait for JAX.
_HOMES = {
    **{name: f"bifurcation.{name}" for name in ("branch", "cycle", "equilibria")},
    **{
        name: f"diagnostics.{name}" for name in ("basins", "lyapunov", "maxima", "section", "sensitivity", "trajectory")
    },
    "plot": "plots.dispatch",
    "save": "sweep.files",
    "catalogue": "systems.loading",
    "load": "systems.loading",
    "Flow": "systems.system",
    "Map": "systems.system",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'chaoslab' has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
