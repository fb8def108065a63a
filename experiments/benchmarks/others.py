"""Ensembles, cores, launch time, and the cost of very large sweeps."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

import chaoslab as cl

from . import contenders
from .spectra import best_time
from .workloads import workloads

_COMMAND = [sys.executable, "-m", "chaoslab"]


def ensemble() -> None:
    """4096 Lorenz orbits. chaoslab also integrates a copy of the reference beside each, and fits the growth."""
    jax.config.update("jax_enable_x64", True)
    system, tolerance, times = cl.load("lorenz"), 1e-8, np.linspace(0, 30, 101)
    term = diffrax.ODETerm(lambda t, u, _: jnp.stack(system.function(t, u, system.params)))
    options: dict[str, Any] = {"saveat": diffrax.SaveAt(ts=jnp.asarray(times)), "max_steps": None, "throw": False}
    options |= {"stepsize_controller": diffrax.PIDController(tolerance, tolerance), "adjoint": diffrax.ForwardMode()}
    solver = diffrax.Tsit5(scan_kind="lax")
    solve = jax.jit(jax.vmap(lambda u: diffrax.diffeqsolve(term, solver, 0, 30, None, u, **options).ys))
    start = np.array([-5.0, -7.0, 20.0])
    cloud = start + 1e-9 * np.random.default_rng(0).normal(size=(4096, 3))
    own: dict[str, Any] = {"members": 4096, "radius": 1e-9, "transient": 0, "time": 30, "samples": 101}
    ours = best_time(lambda: cl.sensitivity(system, start=start, rtol=tolerance, atol=tolerance, **own))
    solve(cloud).block_until_ready()
    theirs = best_time(lambda: solve(cloud).block_until_ready())
    print(f"ensemble: chaoslab {ours:.2f} s, vmap(diffeqsolve) {theirs:.2f} s: {theirs / ours:.1f} times as fast")


def cores() -> None:
    run, seconds = contenders.chaoslab(workloads()["ali-ahmad"], contenders.TOLERANCE), {1: np.inf, 2: np.inf}
    run()
    for count in (1, 2) * 5:
        os.environ["CHAOSLAB_THREADS"] = str(count)
        seconds[count] = min(seconds[count], best_time(run, 1))
    print(f"cores: one {seconds[1]:.3f} s, two {seconds[2]:.3f} s: {seconds[1] / seconds[2]:.2f} times as fast")


def _process(*command: Any) -> tuple[float, float]:
    """The seconds and the peak gigabytes of a command."""
    began = time.perf_counter()
    child = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1e6


def launch() -> None:
    commands = (
        [*_COMMAND, "lyapunov", "lorenz"],
        [sys.executable, "-c", "import jax, diffrax, xarray"],
        [*_COMMAND, "-h"],
    )
    with tempfile.TemporaryDirectory() as os.environ["CHAOSLAB_CACHE"]:
        ours, imports, helping = np.min([[_process(*command)[0] for command in commands] for _ in range(6)], axis=0)
    print(
        f"launch: to a verdict {ours:.2f} s, imports {imports:.2f} s: {ours / imports:.2f} times; help {helping:.2f} s"
    )


def scaling() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["CHAOSLAB_CACHE"] = folder
        for rows in (10, 1000, 10_000):  # the first only compiles
            axes = "--set", f"a=1:1.4:{rows}", "--set", "b=0.1:0.3:1000"
            store = Path(folder, f"{rows}.zarr")
            seconds, memory = _process(*_COMMAND, "lyapunov", "henon", *axes, "--time", 500, "-o", store)
            print(f"scaling: {1000 * rows} Henon cells in {seconds:.1f} s and {memory:.2f} GB", flush=True)


def store() -> None:
    """The store's cost is smaller than the drift between two whole maps, so it is timed on very short orbits."""
    options: dict[str, Any] = {"params": dict(cl.load("ali-ahmad").plane), "progress": False}
    with tempfile.TemporaryDirectory() as folder:
        options |= {"time": 1, "overwrite": True}
        cl.lyapunov("ali-ahmad", **options)
        bare = best_time(lambda: cl.lyapunov("ali-ahmad", **options), 10)
        stored = best_time(lambda: cl.lyapunov("ali-ahmad", store=Path(folder, "map.zarr"), **options), 10)
    whole = best_time(lambda: cl.lyapunov("ali-ahmad", params=options["params"], progress=False), 1)
    print(f"store: it adds {stored - bare:.2f} s to a map of {whole:.1f} s: {(stored - bare) / whole:.1%}")


def reader() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for size in (100, 1000):
            lines = [f"par a{i}=1\nx{i}'=-a{i}*x{i}+sin(x{(i + 1) % size})\n" for i in range(size)]
            (path := Path(folder, "ring.ode")).write_text("".join(lines))
            print(f"reader: {size} equations in {best_time(lambda path=path: cl.load(path)):.3f} s")  # type: ignore[misc]
