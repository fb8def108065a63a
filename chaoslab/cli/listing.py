"""Printing systems."""

from typing import Any

import chaoslab as cl

from ..systems.system import System
from .text import print_json, print_table


def _facts(system: System) -> dict[str, Any]:
    return {
        "name": system.name,
        "kind": "map" if system.discrete else "flow",
        "source": system.source,
        "start": dict(system.start),
        "params": dict(system.params),
        "plane": {name: [axis[0], axis[-1], len(axis)] for name, axis in system.plane.items()},
        "equations": system.equations,
    }


def show_catalogue(as_json: bool) -> None:
    found = [_facts(cl.load(name)) for name in cl.catalogue()]
    if as_json:
        print_json(found)
    else:
        rows = [[f["name"], f["kind"], len(f["start"]), ", ".join(f["plane"]), f["source"]] for f in found]
        print_table(["name", "kind", "variables", "usual plane", "source"], rows)


def show_system(system: System, as_json: bool) -> None:
    facts = _facts(system)
    if as_json:
        print_json(facts)
        return
    text = "".join(c if c.isprintable() or c in "\n\t" else " " for c in system.equations.rstrip())
    print(f"{system.name}, a {facts['kind']}\n\n{text}\n")
    lines = {key: [f"{name}={value:.10g}" for name, value in facts[key].items()] for key in ("start", "params")}
    lines["plane"] = [f"{name}={low:g}:{high:g}:{count}" for name, (low, high, count) in facts["plane"].items()]
    for key, parts in {**lines, "source": [system.source]}.items():
        if any(parts):
            print(f"{key + ':':8}{' '.join(parts)}")
