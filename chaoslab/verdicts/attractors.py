"""Grouping settled orbits into attractors."""

import numpy as np

from ..labels import Regime

UNSETTLED, ESCAPED = -1, -2
MOST_ATTRACTORS = 100
_BOX = 5


def group(orbits: dict[str, np.ndarray], reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Each orbit's label, and for each attractor its best-measured orbit. `reach` is the size of the starts."""
    regime = orbits["orbit_regime"]
    labels = np.where(regime == Regime.UNBOUNDED, ESCAPED, UNSETTLED)
    waiting = np.flatnonzero(regime < Regime.UNBOUNDED)
    noise = np.nan_to_num(orbits["moments_uncertainty"][waiting], nan=np.inf)
    # The middling orbit speaks for its group: the smallest error bars are small by luck.
    rank = np.argsort(np.argsort(noise.sum(1), kind="stable"))
    waiting = waiting[np.argsort(np.abs(rank - len(rank) / 3), kind="stable")]
    examples: list[int] = []
    while len(waiting) and len(examples) < MOST_ATTRACTORS:
        same = _same_attractor(orbits, waiting[0], waiting, reach)
        same[0] = True
        labels[waiting[same]] = len(examples)
        examples.append(waiting[0])
        waiting = waiting[~same]
    order = np.argsort(-np.bincount(labels[labels >= 0], minlength=len(examples)), kind="stable")
    labels[labels >= 0] = np.argsort(order)[labels[labels >= 0]]
    return labels, np.array(examples, int)[order]


def _same_attractor(orbits: dict[str, np.ndarray], one: int, others: np.ndarray, reach: float) -> np.ndarray:
    def gap(name: str) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.abs(orbits[name][others] - orbits[name][one]), posinf=0)

    def both(name: str) -> np.ndarray:
        return np.nan_to_num(orbits[name][others] + orbits[name][one])

    regime = orbits["orbit_regime"][one]
    same = (orbits["orbit_regime"][others] == regime) & (
        orbits["orbit_extinct"][others] == orbits["orbit_extinct"][one]
    ).all(1)
    low, high, alive = orbits["low"][one], orbits["high"][one], ~orbits["orbit_extinct"][one]
    extent, size = high - low, np.maximum(np.abs(low), np.abs(high))
    if regime == Regime.EQUILIBRIUM:
        spread = extent + (orbits["high"] - orbits["low"])[others]
        return same & (gap("final_state") <= 1e-4 * size + 3 * spread + 1e-9 * reach).all(1)

    # An angle that winds on and on has no mean.
    winding = np.abs(orbits["moments"][one, : len(low)] - (low + high) / 2) > extent + 1e-9 * size
    used = alive & ~winding & (extent > 1e-6 * (extent[~winding].max(initial=0)))
    used = np.concatenate([used, used, used & np.roll(used, -1)])
    scales = np.concatenate([extent, extent * size, extent * np.roll(size, -1) + np.roll(extent, -1) * size])
    slack = 0.02 if regime == Regime.CHAOTIC else 0.002
    same &= (gap("moments") <= slack * scales + 3 * both("moments_uncertainty"))[:, used].all(1)
    exponents = np.abs(np.nan_to_num(orbits["orbit_exponents"][one]))
    return same & (gap("orbit_exponents") <= 10 * slack * exponents + 3 * both("orbit_uncertainty")).all(1)


def basin_entropy(labels: np.ndarray) -> float:
    """The mean Gibbs entropy of the labels within boxes of the grid, in nats."""
    side = [min(_BOX, size) for size in labels.shape]
    whole = labels[tuple(slice(size // step * step) for size, step in zip(labels.shape, side))]
    boxes = whole.reshape([n for size, step in zip(whole.shape, side) for n in (size // step, step)])
    within = tuple(range(1, boxes.ndim, 2))
    shares = (np.mean(boxes == label, axis=within) for label in np.unique(whole))
    return float(np.mean(sum(-share * np.log(np.where(share > 0, share, 1)) for share in shares))) + 0.0
