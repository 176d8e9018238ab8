"""What RHS, RANGES and BOUNDS say about the limits of rows and columns."""

from __future__ import annotations

import math

import numpy as np

from conicmi.formats.entries import Entries
from conicmi.formats.source import Source
from conicmi.operators.arrays import Array

BOUND_TYPES = ("UP", "LO", "FX", "FR", "MI", "PL")
INFINITY = 1e20


class Bounds:
    """The lines of BOUNDS. A later type overrides an earlier one on the side that it sets."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._lower: dict[int, float] = {}
        self._upper: dict[int, float] = {}
        self._given: dict[tuple[str, int], tuple[float, int]] = {}

    def add(self, kind: str, column: int, value: float) -> None:
        source = self._source
        if abs(value) >= INFINITY:
            value = math.copysign(math.inf, value)
        earlier, line = self._given.setdefault((kind, column), (value, source.line))
        if earlier != value:
            raise source.error(f"this bound contradicts the {kind} bound on line {line}")
        lower = {"LO": value, "FX": value, "FR": -math.inf, "MI": -math.inf}.get(kind)
        upper = {"UP": value, "FX": value, "FR": math.inf, "PL": math.inf}.get(kind)
        if lower == math.inf or upper == -math.inf:
            raise source.error(f"no number meets this bound, as {INFINITY:g} and more is infinite")
        if lower is not None:
            self._lower[column] = lower
        if upper is not None:
            self._upper[column] = upper

    def limits(self, size: int) -> tuple[Array, Array]:
        lower, upper = np.zeros(size), np.full(size, np.inf)
        upper[list(self._upper)] = list(self._upper.values())
        lower[list(self._lower)] = list(self._lower.values())
        freed = [j for j, value in self._upper.items() if value < 0 and j not in self._lower]
        if freed:
            lower[freed] = -np.inf
            self._source.note(
                "a negative upper bound with no lower bound makes the lower bound -inf, not 0"
                + f" (here and for {len(freed) - 1} more)" * (len(freed) > 1),
                self._given["UP", freed[0]][1],
            )
        return lower, upper


def row_limits(
    source: Source, kinds: Array, objective: int | None, sides: dict[str, Entries]
) -> tuple[Array, Array, float]:
    """The lower and upper limit of every row, and the objective's constant."""
    right, spread = np.zeros(kinds.size), np.where(kinds == "E", 0.0, np.inf)
    for target, section in ((spread, "RANGES"), (right, "RHS")):
        values, rows = sides[section].arrays(zeros=True)
        target[rows] = np.where(abs(values) >= INFINITY, np.copysign(np.inf, values), values)
    below = np.where((kinds == "L") | ((kinds == "E") & (spread < 0)), abs(spread), 0.0)
    above = np.where((kinds == "G") | ((kinds == "E") & (spread > 0)), abs(spread), 0.0)
    below[kinds == "N"] = above[kinds == "N"] = np.inf
    with np.errstate(invalid="ignore"):
        lower = np.where(below == np.inf, -np.inf, right - below)
        upper = np.where(above == np.inf, np.inf, right + above)
    unusable = (lower == np.inf) | (upper == -np.inf)
    if objective is not None:
        unusable[objective] = np.isinf(right[objective])
    if unusable.any():
        raise source.error(
            f"this right-hand side must be finite, and {INFINITY:g} and more is infinite",
            sides["RHS"].lines[unusable[rows].argmax()],
        )
    return lower, upper, 0.0 if objective is None else float(0.0 - right[objective])
