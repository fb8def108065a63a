"""Running cells for a given time, or in rounds of doubling length until each is decided."""

from typing import NamedTuple

import numpy as np

from ..backends.machine import put, take
from ..kernels import solvers
from ..kernels.orbit import Orbit, Setting, is_dead
from ..kernels.spectrum import LEAST_STEPS, Tracked
from ..labels import Regime, Status
from ..runs.engine import Cells, Engine
from ..runs.passes import NO_END
from . import recurrence
from .extinction import find_losses
from .rules import EXACT_LANDING_EFOLDS, classify
from .window import HISTORY_POINTS, QUARTERS, Measured, emerging, run_window, uncertainty, with_tangents

_MOST_ROUNDS = 40
_STEPS_TO_TRUST_A_TORUS = 2**14
_CHAOS_SHARE = 32  # chaos must last for this fraction of the budget, to outlive short transients
_UNCHECKED_MARGIN = 4  # on the integration error, when no second tolerance measures it
_TIGHTER = 4  # every other round, so that the difference between rounds shows the integration error


class Verdict(NamedTuple):
    """Exponents are in QR order."""

    regime: np.ndarray
    status: np.ndarray
    exponents: np.ndarray
    uncertainty: np.ndarray
    theirs: np.ndarray  # the exponents of extinct species
    extinct: np.ndarray
    low: np.ndarray  # each variable's range over the last window
    high: np.ndarray
    window: np.ndarray  # the time that the exponents are averaged over
    pace: np.ndarray
    history: np.ndarray

    def kaplan_yorke(self) -> np.ndarray:
        """The survivors' dimension, taking exponents that cannot be told from zero as zero. NaN if k is too small."""
        values = np.where(np.abs(self.exponents) <= self.uncertainty, 0, self.exponents)
        values = -np.sort(-np.where(self.theirs, np.nan, values), axis=1)
        sums = np.cumsum(np.pad(values, ((0, 0), (1, 1)), constant_values=((0, 0), (0, np.nan))), axis=1)
        whole = (sums >= 0).sum(1, keepdims=True) - 1
        last, following = np.take_along_axis(sums, whole, 1), np.take_along_axis(sums, whole + 1, 1)
        every = whole >= (~self.extinct).sum(1, keepdims=True)
        dimension = np.where(every, whole, whole + last / (last - following))[:, 0]
        return np.where(self.regime == Regime.EQUILIBRIUM, 0, dimension)


class _Judged(NamedTuple):
    verdict: Verdict
    regular: np.ndarray
    beyond_k: np.ndarray
    quiet: np.ndarray
    extent: np.ndarray
    drifting: np.ndarray


def _unknown(cells: int, k: int, n: int, blocks: int) -> Verdict:
    def blank(*shape: int) -> np.ndarray:
        return np.full((cells, *shape), np.nan)

    regime, status = np.full(cells, Regime.FAILED), np.full(cells, Status.OK)
    nobody = np.zeros((cells, n), bool)
    return Verdict(
        regime,
        status,
        blank(k),
        blank(k),
        nobody[:, :k].copy(),
        nobody,
        blank(n),
        blank(n),
        blank(),
        blank(),
        blank(blocks, k + 1),
    )


def _judge(engine: Engine, state: Tracked, setting: Setting, seen: Measured, absent: np.ndarray) -> _Judged:
    errors, orbit = uncertainty(seen), state.orbit
    losses = find_losses(engine, Cells(orbit, setting), seen, errors, absent)
    finding = classify(engine.dynamics, orbit, setting.rtol, state.moved, seen, errors, losses)
    cut_off = losses.recovering
    if engine.dynamics.discrete:
        cut_off = cut_off & (state.moved[:, None] * seen.own_rates > EXACT_LANDING_EFOLDS)
    sound = cut_off.sum(1) == 0
    regime = np.where(sound, finding.regime, Regime.UNDECIDED)
    meaningless = losses.undefined | ~sound[:, None]
    verdict = Verdict(
        regime=regime,
        status=np.where(sound, Status.OK, Status.UNDERFLOW),
        exponents=np.where(meaningless, np.nan, seen.exponents),
        uncertainty=np.where(meaningless, np.nan, errors),
        theirs=losses.theirs,
        extinct=losses.extinct,
        low=seen.low.min(1),
        high=seen.high.max(1),
        window=seen.length,
        pace=seen.pace,
        history=seen.history,
    )
    return _Judged(verdict, finding.regular & sound, finding.beyond_k, finding.quiet, finding.extent, finding.drifting)


def _examine(engine: Engine, cells: Cells, judged: _Judged, wanted: np.ndarray, effort: np.ndarray) -> None:
    """Let the returns decide the regular orbits that their exponents could not."""
    if len(chosen := np.flatnonzero(wanted & judged.regular)):
        evidence = take((cells, judged.extent, judged.drifting, effort, effort >= _STEPS_TO_TRUST_A_TORUS), chosen)
        found = recurrence.examine(engine, *evidence)
        doubtful = (found == Regime.QUASIPERIODIC) & ~judged.quiet[chosen]
        judged.verdict.regime[chosen] = np.where(doubtful, Regime.UNDECIDED, found)


def _mark_failures(verdict: Verdict, failed: np.ndarray, status: np.ndarray) -> None:
    count, blocks, columns = verdict.history[failed].shape
    put(verdict, failed, _unknown(count, columns - 1, verdict.extinct.shape[1], blocks))
    verdict.status[failed] = status[failed]
    verdict.regime[verdict.status == Status.UNBOUNDED] = Regime.UNBOUNDED


def for_a_time(engine: Engine, cells: Cells, k: int, history: bool = False) -> tuple[Verdict, Orbit]:
    time, transient = engine.numerics.time, engine.numerics.transient
    assert time is not None
    if transient is None:
        transient = time // 5 if engine.dynamics.discrete else time / 5
    absent, blocks = is_dead(cells.orbit.u, engine.dynamics.populations), HISTORY_POINTS if history else QUARTERS
    state, seen = run_window(engine, with_tangents(cells, k), cells.setting, transient, time, blocks, transient + time)
    cells = cells._replace(orbit=state.orbit)
    status = engine.status(cells, state.orbit.t >= transient + time)
    seen = seen._replace(integration=_UNCHECKED_MARGIN * seen.integration)
    judged = _judge(engine, state, cells.setting, seen, absent)
    _examine(engine, cells, judged, status == Status.OK, state.orbit.steps)
    _mark_failures(judged.verdict, status != Status.OK, status)
    return judged.verdict, state.orbit


def step_budget(engine: Engine, k: int) -> int:
    """Fewer steps where each costs more."""
    if engine.numerics.max_steps:
        return engine.numerics.max_steps
    cost = engine.dynamics.dimension * (k + 1) if solvers.is_explicit(engine.numerics.solver) else np.inf
    return int(np.clip(10**8 / cost, 300_000, 4_000_000))


def _precise(engine: Engine, verdict: Verdict, seen: Measured, precision: float) -> np.ndarray:
    size = np.nan_to_num(np.abs(verdict.exponents), posinf=0)
    # Small exponents are held to an absolute precision, set by the largest and by the pace of the motion.
    small = np.maximum(size.max(1) / 80, (1 if engine.dynamics.discrete else seen.pace) / 20)
    leading = np.where(verdict.regime == Regime.CHAOTIC, np.fmax.reduce(verdict.exponents, 1), 0)
    goal = precision * np.maximum(size, np.maximum(leading, small)[:, None])
    # More time cannot shrink the part that comes from the tolerance.
    chaotic = (verdict.regime == Regime.CHAOTIC)[:, None]
    finite_time = np.where(chaotic, verdict.uncertainty - seen.integration, np.maximum(seen.sampling, 1.5 * seen.trend))
    return ~((finite_time > np.maximum(goal, seen.integration)) & np.isfinite(verdict.exponents)).any(1)


def until_decided(
    engine: Engine, cells: Cells, k: int, precision: float, history: bool = False
) -> tuple[Verdict, Orbit]:
    """Each round is the next one's transient. A verdict stands when two rounds in a row give it."""
    count, n = cells.orbit.u.shape
    budget, blocks = step_budget(engine, k), HISTORY_POINTS if history else QUARTERS
    absent = is_dead(cells.orbit.u, engine.dynamics.populations)
    state, length = _pilot(engine, cells, k, budget)
    best = _unknown(count, k, n, blocks)
    candidate = np.full(count, -1)  # what the last round suggested
    finished, effort = np.zeros(count, bool), np.full(count, LEAST_STEPS)
    for number in range(_MOST_ROUNDS):
        going = ~finished & (state.orbit.fault == 0) & (state.orbit.steps + 2 * effort <= budget)
        if not len(active := np.flatnonzero(going & (state.orbit.t >= (engine.numerics.transient or 0)))):
            break
        before, setting = take((state, cells.setting), active)
        rtol = setting.rtol / _TIGHTER if number % 2 else setting.rtol
        setting = setting._replace(rtol=rtol, step_limit=np.minimum(budget, before.orbit.steps + 32 * effort[active]))
        after, seen = run_window(engine, before, setting, before.orbit.t, length[active], blocks)
        put(state, active, after)
        effort[active] = after.orbit.steps - before.orbit.steps
        complete = (after.orbit.t >= before.orbit.t + length[active]) & (after.orbit.fault == 0)
        # A window that the step limit cut short is tried again, shorter. One that took hardly any steps leaps.
        growth = np.where(effort[active] < 1.2 * LEAST_STEPS, 16, 2)
        length[active] = np.where(complete, growth * length[active], after.orbit.t - before.orbit.t)
        candidate[active[~complete]] = -1
        dead_before, dead_after = (is_dead(part.orbit.u, engine.dynamics.populations) for part in (before, after))
        same_species = (dead_before == dead_after).all(1)[complete]
        active, after, setting, seen = take((active, after, setting, seen), complete)
        if len(active):
            judged = _judge(engine, after, setting, seen, absent[active])
            earlier = take((best, candidate, effort), active)
            finished[active], candidate[active] = _compare(engine, Cells(after.orbit, setting), judged, seen, *earlier)
            finished[active] &= _precise(engine, judged.verdict, seen, precision) & ~emerging(seen)
            finished[active] &= same_species  # a window in which one fell through the floor mixes two regimes
            finished[active] &= (judged.verdict.regime != Regime.CHAOTIC) | (after.orbit.steps * _CHAOS_SHARE >= budget)
            finished[active] |= judged.verdict.status != Status.OK
            put(best, active, judged.verdict)
    else:
        finished |= best.regime == Regime.EQUILIBRIUM  # closing in by a power law, so never precise in proportion

    cells = cells._replace(orbit=state.orbit)
    unmeasured = np.isnan(best.window)
    status = engine.status(cells, finished | (best.regime < Regime.UNBOUNDED), Status.BUDGET_SPENT)
    status[(status == Status.OK) & ~finished] = Status.BUDGET_SPENT
    status[(status == Status.BUDGET_SPENT) & unmeasured] = Status.MAX_STEPS
    best.status[~finished] = status[~finished]
    gave_up = (status == Status.STIFF) & (engine.numerics.max_steps is not None)
    _mark_failures(best, unmeasured | gave_up | (state.orbit.fault != 0), status)
    return best, state.orbit


def _pilot(engine: Engine, cells: Cells, k: int, budget: int) -> tuple[Tracked, np.ndarray]:
    """Pass the transient, if one was given, then take a few steps to learn each orbit's own time scale."""
    state, setting = with_tangents(cells, k), cells.setting
    if transient := engine.numerics.transient:
        limit = np.full_like(setting.step_limit, budget)
        state, _ = run_window(engine, state, setting._replace(step_limit=limit), 0, transient, QUARTERS)
    began, limit = state.orbit.t, np.minimum(budget, state.orbit.steps + LEAST_STEPS)
    state, _ = run_window(engine, state, setting._replace(step_limit=limit), NO_END, NO_END, QUARTERS)
    return state, 2 * (state.orbit.t - began)


_REGULAR, _BEYOND_K = 10, 11  # candidates that are not regimes


def _compare(
    engine: Engine,
    cells: Cells,
    judged: _Judged,
    seen: Measured,
    last: Verdict,
    last_candidate: np.ndarray,
    effort: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Keep only the regimes that the round before bears out. Returns which cells are settled, and the candidates."""
    verdict = judged.verdict
    candidate = np.select([judged.regular, judged.beyond_k], [_REGULAR, _BEYOND_K], verdict.regime)
    change = np.nan_to_num(np.abs(np.sort(verdict.exponents) - np.sort(last.exponents)), posinf=0)
    change = np.take_along_axis(change, np.argsort(np.argsort(verdict.exponents)), 1)
    allowed = 2 * (verdict.uncertainty + last.uncertainty) + 0.02 * np.abs(verdict.exponents)
    alike = (last_candidate >= 0) & (verdict.extinct == last.extinct).all(1) & ~(change > allowed).any(1)
    # The round before may have been too short to stand alone. It is enough that its estimates said the same.
    contracting = verdict.exponents < -2 * verdict.uncertainty
    gap = np.where(contracting, -verdict.exponents, np.inf).min(1, keepdims=True)
    same_cycle = (change <= np.maximum(gap / 4, 0.02 * np.abs(verdict.exponents))).all(1)
    echo = np.select(
        [candidate == Regime.PERIODIC, candidate == Regime.CHAOTIC],
        [same_cycle, ((last.exponents > last.uncertainty) & ~last.theirs).any(1)],
        False,
    )
    agree = alike & ((candidate == last_candidate) | echo)
    # The rounds differ in tolerance, so on a regular orbit their difference bounds the integration error.
    verdict.uncertainty[:] += np.where(agree[:, None] & (candidate != Regime.CHAOTIC)[:, None], 1.5 * change, 0)
    verdict.regime[~agree] = Regime.UNDECIDED
    if (chaotic := verdict.regime == Regime.CHAOTIC).any():
        put(verdict, chaotic, _pooled(*take((verdict, last, seen.integration), chaotic)))
    _examine(engine, cells, judged, agree, effort)
    # The quiet spell of an intermittent orbit can pass for a torus once.
    agree &= (verdict.regime != Regime.QUASIPERIODIC) | (last.regime == Regime.QUASIPERIODIC)
    return agree & ((verdict.regime != Regime.UNDECIDED) | judged.beyond_k), candidate


def _pooled(now: Verdict, last: Verdict, integration: np.ndarray) -> Verdict:
    """Chaotic rounds are independent samples, so they are averaged by length."""
    window = now.window + last.window
    share = (now.window / window)[:, None]
    noise = np.hypot(share * (now.uncertainty - integration), (1 - share) * (last.uncertainty - integration))
    exponents = share * now.exponents + (1 - share) * last.exponents
    return now._replace(exponents=exponents, uncertainty=noise + integration, window=window)
