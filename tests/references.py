"""Values computed without chaoslab, by fixed-step RK4 in C and SciPy's DOP853, and helpers that tests share."""

import numpy as np
import xarray as xr
from scipy.integrate import solve_ivp

import chaoslab as cl

# w2, w8, second and third exponents, period, maxima of u1 in a period
ALI_AHMAD = np.array(
    [
        [0.02, 0.1, -0.0056244, -0.401330, 600.8694, 11],
        [0.02, 0.12, -0.0039333, -0.373359, 873.7257, 17],
        [0.02, 0.2, -0.0073806, -0.206934, 36.21575, 1],
        [0.02, 0.25, -0.0082465, -0.186959, 33.35072, 1],
        [0.2, 0.05, -0.0020536, -0.353142, 539.3534, 10],
        [0.2, 0.08, -0.0065126, -0.312710, 665.8956, 13],
        [0.2, 0.12, -0.0070528, -0.230791, 1206.267, 25],
        [0.2, 0.8, -0.0094193, -0.140147, 28.05914, 1],
    ]
)
ALI_AHMAD_SPECTRA = np.column_stack([np.zeros(8), ALI_AHMAD[:, 2:4]])
KARA_CAN_FACE = {"c1": 44 / 7, "c2": 11, "d1": 1, "d2": 2.1, "m1": 1.1, "m2": 2}
KARA_CAN_WEAK = {"c1": 1, "c2": 0.1, "d1": 0.2, "d2": 0.2, "m1": 2.1, "m2": 0.1}


def points(**values):
    return {name: xr.DataArray(np.asarray(column, float), dims="case") for name, column in values.items()}


PUBLISHED = points(w2=ALI_AHMAD[:, 0], w8=ALI_AHMAD[:, 1])


def flow(function, *start, **params):
    return cl.Flow(function, dict(zip("xyzwv", start)), params)


def scipy_orbit(name, end, params=None, start=None, **options):
    system = cl.load(name)
    p = {**system.params, **(params or {})}
    u = list(system.start.values()) if start is None else start
    return solve_ivp(lambda t, u: system.function(t, u, p), (0, end), u, "DOP853", rtol=1e-12, atol=1e-14, **options)
