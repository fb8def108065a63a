"""One trial step with a Diffrax solver, and the verdict of Diffrax's step size controller on it.

Diffrax is imported inside the functions: a run whose kernel comes from the disk cache never needs it.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import jax
import jax.numpy as jnp

from ..errors import ChaoslabError, unknown

Field = Callable[[Any, jax.Array], jax.Array]
Solver = Any  # a Diffrax solver, or the name of one of Diffrax's explicit Runge-Kutta methods


def checked_solver(solver: Any) -> Solver:
    import diffrax

    if isinstance(solver, str):
        classes = {n: c for n, c in vars(diffrax).items() if isinstance(c, type) and not n.startswith("Abstract")}
        names = [name for name, kind in classes.items() if issubclass(kind, diffrax.AbstractSolver)]
        if solver not in names:
            raise ChaoslabError(unknown("solver", solver, names))
        try:
            solver = classes[solver]()
        except TypeError:
            raise ChaoslabError(
                f"The solver {solver} needs arguments. Build it in Python, or choose another."
            ) from None
    if not isinstance(solver, diffrax.AbstractSolver):
        raise ChaoslabError(f"solver must be a Diffrax solver, such as diffrax.Kvaerno5(), not {solver!r:.60}.")
    name = type(solver).__name__
    if solver.term_structure not in (diffrax.AbstractTerm, diffrax.ODETerm) and not _is_split(solver):
        raise ChaoslabError(f"{name} is for stochastic or partitioned equations. Choose a solver for du/dt = f.")
    return name if is_explicit(solver) and type(solver) is getattr(diffrax, name, None) else solver


def is_explicit(solver: Solver) -> bool:
    """Whether the solver is wholly described by an explicit tableau with an error estimate."""
    if isinstance(solver, str):
        return True
    import diffrax

    return isinstance(solver, diffrax.AbstractERK) and type(solver).step is diffrax.AbstractERK.step


def _is_split(solver: Any) -> bool:
    return len(getattr(getattr(solver, "tableau", None), "tableaus", ())) == 2


def _adaptive(solver: Solver) -> Any:
    """The solver as an object that estimates its error, and solves its stages to the step's tolerance."""
    import diffrax
    import equinox
    import optimistix

    if isinstance(solver, str):
        return getattr(diffrax, solver)()
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        for name, value in {"rtol": 0.0, "atol": 1.0, "norm": optimistix.rms_norm}.items():
            solver = equinox.tree_at(attrgetter(f"root_finder.{name}"), solver, value)
    return solver if isinstance(solver, diffrax.AbstractAdaptiveSolver) else diffrax.HalfSolver(solver)


def _terms(solver: Any, field: Field) -> Any:
    import diffrax

    term = diffrax.ODETerm(lambda t, y, args: field(t, y))
    return diffrax.MultiTerm(diffrax.ODETerm(lambda t, y, args: jnp.zeros_like(y)), term) if _is_split(solver) else term


def explicit_step(
    solver: Solver, field: Field, t: jax.Array, h: jax.Array, y: jax.Array, slope: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The new point, the slope there and the error per unit of step, with the stages of the tableau written out."""
    tableau, step, stages = _adaptive(solver).tableau, h.astype(y.dtype), [slope]

    def combined(weights: Any) -> jax.Array:
        first, *others = [float(weight) * stage for weight, stage in zip(weights, stages) if weight]
        return sum(others, first)

    for row, fraction in zip(tableau.a_lower, tableau.c):
        end = y + step * combined(row)
        stages.append(field(t + float(fraction) * h, end))
    if tableau.fsal:
        return end, stages[-1], combined(tableau.b_error)
    end = y + step * combined(tableau.b_sol)
    return end, field(t + h, end), combined(tableau.b_error)


def general_step(
    solver: Solver, field: Field, t: jax.Array, h: jax.Array, y: jax.Array, tolerance: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """As `explicit_step`, for any solver. It works in units of the tolerance, which its root finder then meets."""
    import diffrax

    solver = _adaptive(solver)
    # Time is counted from t in units of h, which loses no digits of a small step late in a run.
    terms = _terms(solver, lambda s, z: h.astype(y.dtype) * field(t + s * h, z * tolerance) / tolerance)
    span, scaled = (jnp.zeros((), y.dtype), jnp.ones((), y.dtype)), y / tolerance
    memory = solver.init(terms, *span, scaled, None)
    end, error, _, _, result = solver.step(terms, *span, scaled, None, memory, False)
    error = jnp.where(result == diffrax.RESULTS.successful, error, jnp.inf)
    end = jnp.where(h > 0, end * tolerance, y)
    return end, field(t + h, end), error * tolerance / jnp.where(h > 0, h, 1).astype(y.dtype)


def control(solver: Solver, mean_square_error: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Whether to keep a step, and by what factor to change its size. The error is in units of the tolerance."""
    import diffrax

    solver = _adaptive(solver)
    order = 2 * solver.error_order(_terms(solver, lambda t, y: y))  # of the squared error
    # An exponent of 1/16 is four square roots, far cheaper than a general power, and damps rejections.
    controller = diffrax.PIDController(rtol=0, atol=1, norm=lambda e: e, icoeff=min(1, order / 16))
    error = mean_square_error.astype(jnp.float32)
    error = jnp.where(jnp.isnan(error), jnp.inf, error)
    zero, one = jnp.float32(0), jnp.float32(1)
    keep, begin, end, *_ = controller.adapt_step_size(-one, zero, zero, zero, None, error, order, (one, one, False))
    return jnp.asarray(keep), jnp.asarray(end - begin, jnp.float64)
