"""Testing a paper's claims, and keeping the rows of claims.csv."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .instruments import Chaoslab, Instrument, SciPy

Finding = tuple[Any, str]  # whether the claim holds, and what was measured


class Row(NamedTuple):
    paper: str
    claim: str
    published: str
    measured: str
    verdict: str


def show(values: Any, digits: int = 7) -> str:
    parts = [np.round(complex(value), 12) + 0 for value in np.atleast_1d(values)]
    return f"({', '.join(f'{z.real:.{digits}g}' + f'{z.imag:+.{digits}g}i' * bool(z.imag) for z in parts)})"


def close(found: Any, expected: Any, ordered: bool = True) -> Finding:
    """Whether a formula gives the measured values."""
    orders = [expected] if ordered else itertools.permutations(expected)
    same = any(np.allclose(found, order, rtol=1e-6, atol=1e-9) for order in orders)
    return same, f"the formula gives {show(expected)}, measured {show(found)}"


def _printed(text: str) -> Iterator[tuple[complex, float]]:
    """Each number, and a unit in its last place. A short one, such as 1 or 0.5, is taken to two decimals."""
    for part in text.strip("()").replace(" ", "").split(","):
        decimals = min(map(len, re.findall(r"\.(\d*)", part)), default=0)
        for sign in "+-" if "±" in part else "+":
            yield complex(part.replace("±", sign).replace("i", "j")), max(10.0 ** -max(decimals, 2), 1e-12)


def compare(published: str, measured: Any, ordered: bool) -> str:
    """A misprint is a wrong sign, a decimal point one place off, or one stray number in a list."""
    printed, found = list(_printed(published)), np.atleast_1d(measured)

    def matches(slips: Sequence[float]) -> bool:
        def agree(a: float, b: float, unit: float) -> bool:
            return any(abs(a - slip * b) <= unit for slip in slips)

        choices = (itertools.combinations if ordered else itertools.permutations)(printed, len(found))
        return any(
            all(agree(p.real, m.real, unit) and agree(p.imag, m.imag, unit) for (p, unit), m in zip(choice, found))
            for choice in choices
        )

    stray = len(printed) - len(found)
    if stray == 0 and matches([1]):
        return "reproduced"
    return "misprint" if stray <= 1 and matches([1] if stray else [1, -1, 10, 0.1]) else "not reproduced"


@dataclass
class Claims:
    """A claim that fails is measured again by each of `checks`, and stands as failed only if they all agree."""

    paper: str
    sets: int  # of random values, for each theorem
    lab: Instrument = field(default_factory=Chaoslab)
    checks: Sequence[Instrument] = (Chaoslab(1e-9, 1e-13), SciPy())
    rows: list[Row] = field(default_factory=list)

    def _add(self, claim: str, published: str, measured: str, verdict: str, again: Callable[[Instrument], Any]) -> None:
        for check in self.checks if verdict == "not reproduced" else ():
            if again(check):
                raise RuntimeError(f"{self.paper}, {claim}: it fails by default ({measured}), but holds with {check}.")
        self.rows.append(Row(self.paper, claim, published, measured, verdict))

    def numbers(self, claim: str, published: str, measure: Callable[[Instrument], Any], ordered: bool = True) -> None:
        found = measure(self.lab)
        verdict, digits = compare(published, found, ordered), 13 if re.search(r"\d{12}", published) else 7
        text = show(found, digits) if np.ndim(found) else show(found, digits).strip("()")
        self._add(claim, published, text, verdict, lambda lab: compare(published, measure(lab), ordered) != verdict)

    def equilibrium(self, name: str, system: Any, params: Any, state: str, eigenvalues: str) -> None:
        near = [value.real for value, _ in _printed(state)]
        self.numbers(f"{name}: coordinates", state, lambda lab: lab.nearest(system, params, near).state)
        self.numbers(f"{name}: eigenvalues", eigenvalues, lambda lab: lab.nearest(system, params, near)[1], False)

    def statement(self, claim: str, published: str, test: Callable[[Instrument], Finding]) -> None:
        holds, measured = test(self.lab)
        self._add(claim, published, measured, "reproduced" if holds else "not reproduced", lambda lab: test(lab)[0])

    def theorem(
        self,
        claim: str,
        published: str,
        cases: Iterator[Any],
        test: Callable[[Instrument, Any], Finding],
        mended: tuple[str, Callable[[Instrument, Any], Finding]] | None = None,
    ) -> None:
        """Test it on cases that meet its hypothesis. It is a misprint if it fails, and holds when `mended` so."""
        chosen = list(itertools.islice(cases, self.sets))
        failures = [(case, found[1]) for case in chosen if not (found := test(self.lab, case))[0]]
        measured, verdict = f"holds for {len(chosen) - len(failures)} of {len(chosen)} sets", "reproduced"
        if failures:
            case, finding = failures[0]
            measured += f"; at {' '.join(f'{name}={value:.8g}' for name, value in case.items())}: {finding}"
            verdict = "not reproduced"
            if mended and all(mended[1](self.lab, case)[0] for case in chosen):
                measured, verdict = f"{measured}; holds for all {mended[0]}", "misprint"
        self._add(claim, published, measured, verdict, lambda lab: test(lab, failures[0][0])[0])

    def untestable(self, claim: str, published: str, why: str) -> None:
        self.rows.append(Row(self.paper, claim, published, why, "not testable"))


class Case(dict[str, float]):
    """Parameter values, which formulas read as attributes."""

    def __getattr__(self, name: str) -> float:
        if name not in self:
            raise AttributeError(name)
        return self[name]


def draws(ranges: Mapping[str, tuple[float, float]], hypothesis: Callable[[Any], Any] = bool) -> Iterator[Case]:
    """Seeded values, even in the logarithm and rounded to three digits, that meet a hypothesis."""
    random = np.random.default_rng(0)
    while True:
        case = Case({name: float(f"{np.exp(random.uniform(*np.log(ends))):.3g}") for name, ends in ranges.items()})
        if hypothesis(case):
            yield case
