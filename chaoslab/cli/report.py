"""A result in words, or as JSON."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..labels import Regime, Status
from .text import announce, brief, measured, print_json, print_table

_MOST_ROWS = 40
_MOST_JSON_VALUES = 10**6
_IN_WORDS = {
    Regime.EQUILIBRIUM: "the orbit comes to rest, or stays there",
    Regime.PERIODIC: "the orbit settles on a cycle",
    Regime.QUASIPERIODIC: "the orbit is regular, but never repeats",
    Regime.CHAOTIC: "nearby orbits part exponentially",
    Regime.UNBOUNDED: "the orbit leaves for infinity",
    Regime.UNDECIDED: "the run does not support a verdict",
    Regime.FAILED: "the run could not be completed",
}


def show(result: xr.Dataset, files: Mapping[str, Path], as_json: bool) -> None:
    if as_json:
        print_json(_as_json(result) | {"files": {kind: str(path) for kind, path in files.items()}})
        return
    diagnostic, sizes = result.attrs["diagnostic"], result["status"].sizes if "status" in result else {}
    cells = f" over {' x '.join(f'{size} {dim}' for dim, size in sizes.items())}" * bool(sizes)
    print(f"{result.attrs['system']}: {diagnostic}{cells}, on the {result.attrs['backend']} backend")
    _REPORTS.get(diagnostic, _cells)(result)
    announce(files)


def _word(labels: Any, code: Any) -> str:
    return labels(int(code)).name.lower()


def _spectrum(result: xr.Dataset) -> None:
    if result["status"].ndim:
        _cells(result)
        return
    for rank, pair in enumerate(zip(result["exponents"].values, result["uncertainty"].values), 1):
        print(f"  exponent {rank}: {measured(*pair)}")
    print(f"Verdict: {_word(Regime, result['regime'])} ({_IN_WORDS[Regime(int(result['regime']))]})")
    if result["extinct"].any():
        print(f"Extinct: {', '.join(result['component'].values[result['extinct'].values])}")
    if np.isfinite(result["kaplan_yorke"]) and result["regime"] != Regime.UNDECIDED:
        print(f"Kaplan-Yorke dimension: {float(result['kaplan_yorke']):.3f}")
    effort = f"Time {float(result['duration']):.4g}, {int(result['steps'])} steps"
    print(f"The intervals are 95%. {effort}, status {_word(Status, result['status'])}.")


def _columns(cell: xr.Dataset) -> Iterator[tuple[str, Any]]:
    diagnostic = cell.attrs["diagnostic"]
    if diagnostic == "lyapunov":
        yield "regime", _word(Regime, cell["regime"])
        for rank, pair in enumerate(zip(cell["exponents"].values[:3], cell["uncertainty"].values), 1):
            yield f"exponent {rank}", measured(*pair)
    elif diagnostic == "trajectory":
        yield "samples", cell.sizes["time"]
        yield "until", cell["time"].values[-1]
        yield f"last {brief(cell['component'].values)}", cell["state"].values[-1]
    elif diagnostic == "sensitivity":
        yield from ((name.replace("_", " "), brief(cell[name].values, 4)) for name in ("growth_rate", "horizon"))
    elif diagnostic == "maxima":
        peaks = cell["maximum"].dropna("peak").values
        yield from ((name, cell[name].values) for name in ("distinct", "period"))
        yield "last maxima", brief(peaks[-(int(cell["distinct"]) or 4) :], 6)
    else:
        yield "crossings", int(cell["crossing_time"].count())
    yield "status", _word(Status, cell["status"])


def _cells(result: xr.Dataset) -> None:
    status = result["status"]
    if status.size > _MOST_ROWS:
        name, labels = ("regime", Regime) if "regime" in result else ("status", Status)
        codes = result[name].values
        counts = {_word(labels, code): np.count_nonzero(codes == int(code)) for code in labels}
        print_table([name, "cells", "share"], [[w, str(n), f"{n / status.size:.1%}"] for w, n in counts.items() if n])
        return
    cells = [result.isel(dict(zip(status.dims, at))) for at in np.ndindex(status.shape)]
    lines = [{**{str(dim): cell[dim].values for dim in status.dims}, **dict(_columns(cell))} for cell in cells]
    print_table(list(lines[0]), [list(line.values()) for line in lines])


def _rows(result: xr.Dataset, *names: str) -> list[list[Any]]:
    return [list(row) for row in zip(*(result[name].values for name in names))]


def _basins(result: xr.Dataset) -> None:
    found, basin = _rows(result, "attractor", "fraction", "regime", "exponents", "state"), result["basin"]
    rows = [
        [number, f"{share:.1%}", _word(Regime, regime), brief(exponents, 3), brief(state, 5)]
        for number, share, regime, exponents, state in found
    ]
    print_table(["attractor", "share", "regime", "exponents", brief(result["component"].values)], rows)
    unsettled, escaped = (float((basin == basin.attrs[mark]).mean()) for mark in ("unsettled", "escaped"))
    print(f"Unsettled {unsettled:.1%}, escaped {escaped:.1%}. Basin entropy {float(result['basin_entropy']):.3f}.")


def _equilibria(result: xr.Dataset) -> None:
    head = [brief(result["component"].values), "stability", "eigenvalues"]
    print_table(head, _rows(result, "state", "stability", "eigenvalues"))


def _branch(result: xr.Dataset) -> None:
    names = [f"event_{name}" for name in ("criticality", "kind", "value", "state", "frequency", "l1")]
    rows = [
        [f"{how} {kind}".strip(), brief(value, 12), state, *("" if np.isnan(x) else x for x in rest)]
        for how, kind, value, state, *rest in _rows(result, *names)
    ]
    print(f"{result.sizes['point']} points and {len(rows)} event(s).")
    if rows:
        print_table(["event", result.attrs["parameter"], brief(result["component"].values), "frequency", "l1"], rows)


def _cycle(result: xr.Dataset) -> None:
    place = brief(result["state"].values[0])
    print(f"Period {float(result['period']):.10g}, {result['stability'].item()}, through {place}")
    print_table(["multiplier", "exponent"], _rows(result, "multipliers", "exponents"))


_REPORTS = {"lyapunov": _spectrum, "basins": _basins, "equilibria": _equilibria, "branch": _branch, "cycle": _cycle}


def _as_json(result: xr.Dataset) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for name, variable in result.variables.items():
        if variable.size <= _MOST_JSON_VALUES:
            values = variable.values
            if "flag_meanings" in variable.attrs:
                values = np.array(variable.attrs["flag_meanings"].split())[values]
            data[str(name)] = np.asarray(values).tolist()
    nested = ("params", "start", "options", "versions")
    return data | {
        "dims": {name: list(variable.dims) for name, variable in result.variables.items()},
        "omitted": [name for name in result.variables if name not in data],
        "attrs": {key: json.loads(value) if key in nested else value for key, value in result.attrs.items()},
    }
