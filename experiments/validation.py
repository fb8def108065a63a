"""Check the default verdicts against far longer and tighter runs: python -m experiments.validation"""

import warnings

import numpy as np
import xarray as xr

import chaoslab as cl

CELLS = 200
PLANES = {"ali-ahmad": ("w2", "w8"), "rossler": ("a", "c"), "henon": ("a", "b")}
UNDECIDED = [cl.Regime.UNDECIDED, cl.Regime.FAILED]


def check_plane(name: str, cells: int = CELLS) -> tuple[float, list[str]]:
    """The share of random cells that is decided, and the verdicts that a longer, tighter run contradicts."""
    random, plane = np.random.default_rng(0), cl.load(name).plane
    values = {p: xr.DataArray(random.uniform(min(plane[p]), max(plane[p]), cells), dims="cell") for p in PLANES[name]}
    short = cl.lyapunov(name, params=values)
    decided = short.isel(cell=~short.regime.isin(UNDECIDED))
    contradicted, confirmed = [], 0
    # Cells of like duration share a run, which is at least ten times as long as each.
    for _, group in decided.groupby(np.ceil(2 * np.log2(decided.duration)).rename("octave")):
        time, params = np.ceil(10 * float(group.duration.max())), {p: group[p] for p in PLANES[name]}
        long = cl.lyapunov(name, params=params, transient=time // 4, time=time, rtol=1e-8, max_steps=10**10)
        confirmed += int((long.regime == group.regime).sum())
        for cell in np.flatnonzero((long.regime != group.regime) & ~long.regime.isin(UNDECIDED)):
            place = ", ".join(f"{p}={float(group[p][cell]):.17g}" for p in PLANES[name])
            was, now = (cl.Regime(int(result.regime[cell])).name for result in (group, long))
            contradicted.append(f"{place}: {was} after {float(group.duration[cell]):.3g}, then {now}")
    share = decided.sizes["cell"] / cells
    print(
        f"{name}: {share:.1%} decided, {confirmed} confirmed, {len(contradicted)} contradicted",
        *contradicted,
        sep="\n  ",
    )
    print(f"  mean duration / longest decided: {float(short.duration.mean() / decided.duration.max()):.3f}")
    return share, contradicted


def check_coverage() -> None:
    starts = np.random.default_rng(0).uniform(1, 10, (3, CELLS))
    result = cl.lyapunov("lorenz", start=[xr.DataArray(column, dims="cell") for column in starts], time=500)
    covered = abs(result.exponents[:, 0] - 0.9056) <= result.uncertainty[:, 0]
    print(f"lorenz: the interval holds 0.9056 for {float(covered.mean()):.1%} of {CELLS} starts")


if __name__ == "__main__":
    warnings.simplefilter("ignore", cl.ChaoslabWarning)
    check_coverage()
    for system in PLANES:
        check_plane(system)
